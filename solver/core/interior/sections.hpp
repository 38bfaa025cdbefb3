// The model's variables and rows, cut into short runs for the passes over their vectors.
//
// A pass does all its loops on one section before the next. Its intermediate results then stay in
// the first-level cache, and threads can share the sections.
#pragma once

#include "team.hpp"

namespace qproxip {

constexpr int kSectionEntries = 1024;
constexpr int kSectionLimits = 2 * kSectionEntries;

struct Section {
    int first, first_row, end;   // its variables, and then its rows; either may be empty
    int first_limit, end_limit;  // the limits of those

    int entries() const { return end - first; }
};

class Sections {
   public:
    // Leaves one section at least, whose limits the caller then sets.
    void cut(int variables, int size, Team& team) {
        team_ = &team;
        sections_.clear();
        for (int first = 0; first < size || sections_.empty(); first += kSectionEntries) {
            const int end = std::min(first + kSectionEntries, size);
            sections_.push_back({first, std::clamp(variables, first, end), end, 0, 0});
        }
    }

    auto begin() { return sections_.begin(); }
    auto end() { return sections_.end(); }
    auto begin() const { return sections_.begin(); }
    auto end() const { return sections_.end(); }

    template <class Work>
    void each(Work work) const {
        team_->run(tasks(), [&](int task, int) {
            for (int s = task * kPerTask; s < end_of(task); ++s) work(sections_[s]);
        });
    }

    // A pass that goes backwards ends where the next begins, on what is then still in the cache.
    template <class Work, class Merge>
    auto reduce(Work work, Merge merge, bool backwards = false) const {
        const auto of_task = [&](int number) {
            const int task = backwards ? tasks() - 1 - number : number;
            auto total = work(sections_[task * kPerTask]);
            for (int s = task * kPerTask + 1; s < end_of(task); ++s)
                total = merge(total, work(sections_[s]));
            return total;
        };
        return team_->reduce(tasks(), of_task, merge);
    }

   private:
    // A thread takes this many neighbours at once, so that the processor can fetch ahead.
    static constexpr int kPerTask = 8;

    int tasks() const { return (length(sections_) + kPerTask - 1) / kPerTask; }
    int end_of(int task) const { return std::min((task + 1) * kPerTask, length(sections_)); }

    Team* team_ = nullptr;
    List<Section> sections_;
};

}  // namespace qproxip
