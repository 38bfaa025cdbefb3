// What a run may start from, and the guess that those sources make together.
#pragma once

#include "start/predictor.hpp"
#include "start/recent_solutions.hpp"

namespace qproxip {

// In the order of the names in qproxip.result.STARTS.
enum class StartKind { cold, warm, learned, both };

struct Start {
    std::optional<Point> warm;
    const Predictor* predictor = nullptr;
    std::optional<Guess> guess;  // a ready one, for training, which takes the place of the others
};

struct GuessedStart {
    Guess guess;
    StartKind kind;
    bool follows_recent_solutions = false;  // which then want to learn how the guess fared
    bool has_spread = true;                 // a first warm start has no errors to go by yet
};

std::optional<GuessedStart> combine_starts(const Problem& problem, std::optional<Guess> prediction,
                                           const std::optional<Point>& warm,
                                           RecentSolutions& recent);

}  // namespace qproxip
