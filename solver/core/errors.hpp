// What the core throws at its caller. The bindings turn each into its Python namesake.
#pragma once

#include <charconv>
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

// The limit is the setting max_memory, and not the machine's.
struct FactorLimit : MemoryLimit {
    using MemoryLimit::MemoryLimit;
};

template <class Part>
void write_part(std::ostream& message, Part part) {
    message << part;
}

// With the fewest digits that tell it from every other number.
inline void write_part(std::ostream& message, double part) {
    char text[32];
    message.write(text, std::to_chars(text, text + sizeof text, part).ptr - text);
}

template <class Error = InvalidProblem, class... Parts>
[[noreturn]] __attribute__((noinline, cold)) void refuse(Parts... parts) {
    std::ostringstream message;
    (write_part(message, parts), ...);
    throw Error(message.str());
}

}  // namespace qproxip
