#include "start/start.hpp"

namespace qproxip {

StartKind Start::best_kind() const {
    if (guess) return StartKind::learned;
    if (predictor) return warm ? predictor->best_with_previous : predictor->best_alone;
    return warm ? StartKind::warm : StartKind::cold;
}

std::optional<GuessedStart> combine_starts(const Problem& problem, const Start& given,
                                           StartKind wanted, RecentSolutions& recent,
                                           Tally& tally) {
    if (given.guess) return GuessedStart{*given.guess, StartKind::learned};
    const Predictor* predictor = given.predictor;
    const double flat_entries = problem.variables() + problem.A.rows + 2.0 * count_limits(problem);
    std::optional<Guess> prediction;
    if (wanted != StartKind::warm) {
        prediction = predictor->predict(problem);
        tally.work += cost_model::prediction(predictor->table_entries(), flat_entries);
    }
    if (prediction && wanted == StartKind::learned)
        return GuessedStart{std::move(*prediction), StartKind::learned};
    if (!given.warm) return std::nullopt;

    const bool is_own_answer = recent.go_on_from(problem, *given.warm);
    const bool predicted = prediction.has_value();
    if (predicted && predictor->following && has_multipliers(*given.warm)) {
        predictor->follow(recent.last(), *prediction);
        // Another solver's answer comes without the data that its slacks were measured on.
        if (!is_own_answer) take_slacks_from_x(problem, *prediction);
        tally.work += cost_model::following(flat_entries);
    }
    GuessedStart start{recent.guess_next(std::move(prediction)),
                       predicted ? StartKind::both : StartKind::warm};
    start.follows_recent_solutions = true;
    start.has_spread = predicted || recent.has_errors();
    tally.work += cost_model::recent_solutions(problem.G.nonzeros(), flat_entries);
    return start;
}

}  // namespace qproxip
