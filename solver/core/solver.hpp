// One problem, from the caller's data to an answer, and on through updates to the next answer.
#pragma once

#include "run.hpp"

namespace qproxip {

class Solver {
   public:
    Solver(Parts parts, const Settings& settings) : prepared(std::move(parts), settings) {}

    void update(Parts parts) {
        history.problem_has_changed |= prepared.update(std::move(parts));
        run.abandon();
    }

    // Becomes a new solver of another problem, but keeps the factors' layouts if they still fit.
    void reload(Parts parts) {
        prepared.reload(std::move(parts));
        forget_runs();
    }

    // Makes the next run the same as a new solver's first, but for its set-up.
    void forget_runs() {
        prepared.dual_method.forget_matrices();
        history = {};
        run.abandon();
    }

    Prepared prepared;
    History history;
    Run run{prepared, history};
};

}  // namespace qproxip
