// What a run may start from, and the guess that those sources make together.
#pragma once

#include "cost_model.hpp"
#include "start/predictor.hpp"
#include "start/recent_solutions.hpp"

namespace qproxip {

struct Start {
    std::optional<Point> warm;
    const Predictor* predictor = nullptr;  // for this problem's shape
    std::optional<Guess> guess;  // a ready one, for training, which takes the place of the others

    // Of the starts that these sources allow, the one that is expected to do best.
    StartKind best_kind() const;
};

struct GuessedStart {
    Guess guess;
    StartKind kind;
    bool follows_recent_solutions = false;  // which then want to learn how the guess fared
    bool has_spread = true;                 // a first warm start has no errors to go by yet
};

// Without a usable prediction, a start of the `wanted` kind falls back on the warm start.
std::optional<GuessedStart> combine_starts(const Problem& problem, const Start& given,
                                           StartKind wanted, RecentSolutions& recent, Tally& tally);

}  // namespace qproxip
