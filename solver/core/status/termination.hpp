// Decides after each outer iteration whether to go on, and keeps the best point.
#pragma once

#include "problem/stages.hpp"
#include "status/certificate.hpp"
#include "status/stall_watch.hpp"
#include "status/status.hpp"
#include "workspace.hpp"

namespace qproxip {

struct Conclusion {
    Status status;
    std::optional<Answer> answer;  // none, or without a point, if no finite one was checked
};

class Termination {
   public:
    Termination(const Problem& problem, const Stages& stages, Assessor& assessor,
                Workspace& workspace)
        : problem_(problem), stages_(stages), assessor_(assessor), workspace_(workspace) {}

    // Call before each attempt of a method. The best point outlives an attempt.
    void begin_attempt(int patience) { stall_watch_ = StallWatch(patience); }

    // `numerical_error` means a stall, after which another attempt may follow. No attempt can
    // improve on `solved_inaccurate`.
    std::optional<Status> check_iterate(const Iterate& last_step);

    // For a point that no interior-point step led to: it neither diverges nor stalls.
    std::optional<Status> check_point();

    std::optional<Status> check_presolve();

    // Whether the iterate's check will be one on the caller's data.
    bool is_worth_assessing() const;

    // Whether the best point so far passes, if only with its rounding forgiven.
    bool holds_solution() const;

    // The best point so far, if it is near enough to a solution to go on from.
    std::optional<Point> nearly_optimal_point();

    // Call before the model changes under the run. The best point outlives that too, unless
    // it is in doubt.
    void leave_model();

    // The answer that goes with `status`, which a nearly optimal best point may improve.
    Conclusion conclude(Status status);

   private:
    struct Verdict {
        std::optional<Status> status;
        Assessment assessment;
    };

    Verdict check_optimality();
    std::optional<Status> check_certificates(const Iterate& last_step);
    std::optional<Status> check_limits();

    Answer answer_at(const Iterate& iterate) const;
    void keep_if_best(Answer answer);
    void assess_best_estimate();
    std::optional<Point> find_certificate(bool primal, const Iterate& last_step) const;
    std::optional<Status> check_open_ray();
    bool is_nearly_solved(const Point& point) const;

    const Problem& problem_;
    const Stages& stages_;
    Assessor& assessor_;
    Workspace& workspace_;
    StallWatch stall_watch_;
    std::optional<Answer> best_assessed_;  // on the caller's data
    Iterate best_estimated_;               // of those too far off to be worth assessing
    double best_estimate_ = kInfinity;
    std::optional<Point> certificate_;
    // Of the last iterate whose errors could all be rounding.
    double excess_at_rounding_ = kInfinity;
    bool sought_open_ray_ = false;
    bool has_vast_ray_ = false;  // the problem is unbounded along a ray that no doubles can hold
    int idle_checks_ = 0;
    bool solved_model_ = false;  // whether or not the caller's data agreed
};

}  // namespace qproxip
