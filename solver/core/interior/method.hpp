// What the two interior-point methods have in common: a policy steers each outer iteration.
#pragma once

#include "interface.hpp"
#include "workspace.hpp"

namespace qproxip {

class Method {
   public:
    virtual ~Method() = default;

    // Leaves the state measured, as each method's own start does.
    virtual void advance(const Action& action) = 0;

    // The part of an iteration that precedes the policy's choice.
    virtual void prepare() = 0;
    virtual void observe(Features& features) const = 0;
    virtual const Iterate& last_step() const = 0;
    virtual Lengths last_lengths() const = 0;
};

}  // namespace qproxip
