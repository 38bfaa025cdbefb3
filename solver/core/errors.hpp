// What the core throws at its caller. The bindings turn each into its Python namesake.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace qproxip {

struct InvalidProblem : std::runtime_error {
    using std::runtime_error::runtime_error;
};

struct NonConvex : InvalidProblem {
    using InvalidProblem::InvalidProblem;
};

struct MemoryLimit : std::runtime_error {
    using std::runtime_error::runtime_error;
};

template <class Error = InvalidProblem, class... Parts>
[[noreturn]] __attribute__((noinline, cold)) void refuse(Parts... parts) {
    std::ostringstream message;
    message.precision(12);
    (message << ... << parts);
    throw Error(message.str());
}

}  // namespace qproxip
