// What a solve tells the host program as it goes, for a log or a line of progress.
#pragma once

#include "interior/pace.hpp"
#include "interior/state.hpp"

namespace qproxip {

class Observer {
   public:
    virtual ~Observer() = default;

    virtual void begin_phase(const char* phase, int steps) = 0;
    // `taken` holds the lengths of the step that led here, or zeros.
    virtual void reach_point(const char* phase, int steps, const Progress& now, Lengths taken) = 0;
    // These two come only if a set-up makes them anew.
    virtual void build_model(const Model& model) = 0;
    virtual void plan_factor(const FactorPlan& plan, double bytes_to_come) = 0;
};

}  // namespace qproxip
