// The second phase of a run: its model is set up, and its start is chosen and placed.
#include <utility>

#include "run.hpp"
#include "start/warm_start.hpp"

namespace qproxip {

// `hint` is a point from which the dual method expects block steps to succeed.
std::optional<Status> Run::start_interior(const std::optional<Point>& hint) {
    announce("setting up");
    prepared_.set_up_model(occasion());
    termination_.emplace(prepared_.problem, prepared_.stages, prepared_.assessor, workspace_);
    open_attempt();
    if (auto status = termination_->check_presolve()) return status;
    announce("starting");
    if (kind_ == MethodKind::two_loop) return start_two_loop();
    if (hint) {
        move_to(*hint);
        if (auto status = try_block_steps(cost_model::kBlockBudgetAtStart)) return status;
    }
    return start_predictor_corrector();
}

Occasion Run::occasion() const {
    if (kind_ == MethodKind::two_loop) return Occasion::whole_model;
    return given_.best_kind() == StartKind::cold ? Occasion::cold_solve : Occasion::started_solve;
}

std::optional<Status> Run::start_two_loop() {
    phase_ = Phase::iterating;
    if (given_.warm) {
        start_kind_ = StartKind::warm;
        const ModelPoint warm = move_to(*given_.warm);
        two_loop_.start(&warm);
    } else {
        two_loop_.start(nullptr);
    }
    return check_iterate();
}

// From a guess if there is a believable one, else from near the warm start, else cold.
std::optional<Status> Run::start_predictor_corrector() {
    phase_ = Phase::placing_start;
    // The warm start may be the solution itself, but hardly ever of a problem that has changed.
    if (given_.warm && !history_.problem_has_changed)
        if (auto status = check_warm_start()) return status;

    work_before_start_ = workspace_.tally.work;
    const StartKind wanted = wanted_start();
    tried_a_start_ = wanted != StartKind::cold;
    if (!tried_a_start_) return start_cold();
    {
        const PolicyTimer timer(*this);
        guessed_ =
            combine_starts(prepared_.problem, given_, wanted, history_.solutions, workspace_.tally);
    }
    if (guessed_ && guessed_->has_spread) {
        if (auto guide = GuidedStart::from(guessed_->guess, prepared_.stages, workspace_)) {
            start_kind_ = guessed_->kind;
            active_set_.adopt(guide->active(), guide->doubtful());
            predictor_corrector_.start_guided(std::move(*guide));
            return check_iterate();
        }
    }
    if (!given_.warm) return start_cold();
    if (auto status = check_warm_start()) return status;
    if (!move_inside(workspace_.state)) return start_cold();
    predictor_corrector_.start_at_iterate();
    return check_iterate();
}

std::optional<Status> Run::check_warm_start() {
    start_kind_ = StartKind::warm;
    move_to(*given_.warm);
    return termination_->check_point();
}

StartKind Run::wanted_start() {
    const StartKind best = given_.best_kind();
    if (given_.guess) return best;
    if (!history_.starts.take_turn()) return StartKind::cold;
    // Where block steps settle the active set, the last answer is a better guess at it than a
    // prediction that does not follow that answer.
    const bool blends = best == StartKind::both && !given_.predictor->following;
    return blends && prepared_.has_dense_P() ? StartKind::warm : best;
}

std::optional<Status> Run::start_cold() {
    phase_ = Phase::placing_start;
    start_kind_ = StartKind::cold;
    active_set_.clear(workspace_.state.limits.count());
    predictor_corrector_.start_cold();
    return check_iterate();
}

std::optional<Status> Run::place_start(const Action& action) {
    const bool block_steps_first = may_try_block_steps() && start_kind_ != StartKind::cold &&
                                   is_settled(cost_model::kDoubtsAtStart, action[kActiveFirst]) &&
                                   (given_.guess || history_.block_steps_at_start.take_turn());
    if (block_steps_first) {
        const std::optional<Status> status = try_block_steps(cost_model::kBlockBudgetAtStart);
        history_.block_steps_at_start.record(status.has_value());
        if (status) return status;
    }
    predictor_corrector_.place_start(action);
    if (auto status = check_iterate()) return status;
    phase_ = Phase::iterating;
    predictor_corrector_.prepare();
    return std::nullopt;
}

}  // namespace qproxip
