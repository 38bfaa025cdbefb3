#include "start/start.hpp"

namespace qproxip {
namespace {

// Data this many times further from the past than usual gets no learned start.
constexpr double kTooNovel = 10;

}  // namespace

std::optional<GuessedStart> combine_starts(const Problem& problem, std::optional<Guess> prediction,
                                           const std::optional<Point>& warm,
                                           RecentSolutions& recent) {
    const bool predicted = prediction && prediction->novelty < kTooNovel;
    if (!predicted) prediction.reset();
    if (!warm) {
        if (!predicted) return std::nullopt;
        return GuessedStart{std::move(*prediction), StartKind::learned};
    }
    if (!recent.ends_at(problem, *warm)) recent.begin_at(problem, *warm);
    GuessedStart start{recent.guess_next(std::move(prediction)),
                       predicted ? StartKind::both : StartKind::warm};
    start.follows_recent_solutions = true;
    start.has_spread = predicted || recent.has_errors();
    return start;
}

}  // namespace qproxip
