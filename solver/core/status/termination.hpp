// Decides after each outer iteration whether to go on, and keeps the best iterate.
#pragma once

#include "interior/method.hpp"
#include "status/certificate.hpp"

namespace qproxip {

// In the order of qproxip.Status.
enum class Status {
    solved,
    solved_inaccurate,
    primal_infeasible,
    dual_infeasible,
    max_iterations,
    time_limit,
    numerical_error,
};

struct Answer {
    Point point;
    Assessment assessment;
    std::optional<Point> certificate;
};

class Termination {
   public:
    Termination(const Problem& problem, const Presolve& presolve, Assessor& assessor,
                Workspace& workspace)
        : problem_(problem), presolve_(presolve), assessor_(assessor), workspace_(workspace) {}

    // Call before each run of a method. The best iterate outlives a run.
    void begin_run(int patience);

    // `numerical_error` means a stall, after which another run may follow. No run can improve on
    // `solved_inaccurate`.
    std::optional<Status> check(const Iterate& last_step);

    // The same without the test for a stall, for a point that is not one of a run's iterates.
    std::optional<Status> check_point(const Iterate* last_step);

    // The answer that goes with `status`, which a nearly optimal best iterate may improve.
    std::optional<Answer> conclude(Status& status);

   private:
    Answer answer_at(const Iterate& iterate) const;
    bool is_worth_assessing() const;
    bool proves(bool primal, const Iterate& last_step);
    bool has_stalled(const Assessment& now);

    const Problem& problem_;
    const Presolve& presolve_;
    Assessor& assessor_;
    Workspace& workspace_;
    std::optional<Answer> answer_;  // the best of those assessed on the caller's data
    std::optional<Point> certificate_;
    Iterate best_;
    Assessment now_;
    double best_excess_ = kInfinity;
    std::array<double, 4> records_{};
    int patience_ = 0, idle_ = 0, at_rounding_ = 0;
};

}  // namespace qproxip
