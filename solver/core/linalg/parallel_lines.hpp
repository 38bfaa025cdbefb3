// Finds the columns of a sorted matrix that are multiples of earlier ones.
#pragma once

#include <cstdint>
#include <cstring>

#include "linalg/sparse.hpp"

namespace qproxip {

struct ParallelLine {
    int line;
    int earlier;   // the first of its kind
    double ratio;  // the line is this many times the earlier one
};

// `Counts` says of a row whether its entries count.
template <class Counts>
class LineComparison {
   public:
    LineComparison(const Sparse& lines, Counts counts) : lines_(lines), counts_(counts) {}

    // Equal for lines that are multiples of each other, barring a rare rounding boundary.
    std::uint64_t hash(int line) const {
        const int first = next(lines_.start[line], line);
        const double unit = 1 / lines_.value[first];
        std::uint64_t hash = 0;
        for (int p = first; p < lines_.start[line + 1]; p = next(p + 1, line))
            hash = mix(hash, lines_.index[p], lines_.value[p] * unit);
        return hash;
    }

    // The multiple that line `a` is of line `b`, or zero.
    double ratio(int a, int b) const {
        const int a_end = lines_.start[a + 1];
        const int b_end = lines_.start[b + 1];
        int p = next(lines_.start[a], a);
        int r = next(lines_.start[b], b);
        const double ratio = lines_.value[p] / lines_.value[r];
        for (; p < a_end && r < b_end; p = next(p + 1, a), r = next(r + 1, b)) {
            if (lines_.index[p] != lines_.index[r]) return 0;
            const double difference = std::abs(lines_.value[p] - ratio * lines_.value[r]);
            if (!(difference <= kRounding * std::abs(lines_.value[p]))) return 0;
        }
        return p == a_end && r == b_end ? ratio : 0;
    }

   private:
    // Lines count as parallel only when they differ by rounding alone.
    static constexpr double kRounding = 4 * kRoundoff;

    static std::uint64_t mix(std::uint64_t hash, int index, double relative_value) {
        const auto rounded = static_cast<float>(std::clamp(relative_value, -1e30, 1e30));
        std::uint32_t bits;
        std::memcpy(&bits, &rounded, sizeof bits);
        hash = (hash ^ (static_cast<std::uint64_t>(index) << 32 | bits)) * 0x9e3779b97f4a7c15;
        return hash ^ (hash >> 29);
    }

    int next(int p, int line) const {
        while (p < lines_.start[line + 1] && !counts_(lines_.index[p])) ++p;
        return p;
    }

    const Sparse& lines_;
    Counts counts_;
};

// Each line that `takes_part` must have an entry that `counts`.
template <class TakesPart, class Counts>
List<ParallelLine> find_parallel_lines(const Sparse& lines, TakesPart takes_part, Counts counts) {
    struct Hashed {
        std::uint32_t hash;
        int line;
    };
    const LineComparison comparison(lines, counts);
    List<Hashed> candidates;
    candidates.reserve(lines.columns);
    for (int line = 0; line < lines.columns; ++line)
        if (takes_part(line))
            candidates.push_back({static_cast<std::uint32_t>(comparison.hash(line)), line});

    constexpr int kEmpty = -1;
    // A large table is not in the cache, so each slot is fetched this many lines before its use.
    constexpr std::size_t kAhead = 16;
    std::size_t slots = 4;
    while (slots < 2 * candidates.size()) slots *= 2;
    const std::size_t mask = slots - 1;
    List<Hashed> table(slots, {0, kEmpty});
    List<ParallelLine> found;
    for (std::size_t c = 0; c < candidates.size(); ++c) {
        if (c + kAhead < candidates.size())
            __builtin_prefetch(&table[candidates[c + kAhead].hash & mask]);
        const auto [hash, line] = candidates[c];
        std::size_t slot = hash & mask;
        while (table[slot].line != kEmpty && table[slot].hash != hash) slot = (slot + 1) & mask;
        const int earlier = table[slot].line;
        const double ratio = earlier == kEmpty ? 0 : comparison.ratio(line, earlier);
        if (ratio == 0)
            table[slot] = candidates[c];
        else
            found.push_back({line, earlier, ratio});
    }
    return found;
}

}  // namespace qproxip
