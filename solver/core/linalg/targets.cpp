#include "linalg/targets.hpp"

namespace qproxip {
namespace {

constexpr int kUntouched = -1;

}  // namespace

template <class Visit>
void TargetFinder::each_entry(int first_block, int end_block, Visit visit) const {
    const ThinColumns::Block& first = thin_.blocks[first_block];
    Tail tail{first.entry(), first.target, 0};
    for (int g = first.group; g < thin_.blocks[end_block].group; ++g) {
        const auto [count, columns] = thin_.groups[g];
        for (int j = 0; j < columns; ++j) {
            for (tail.below = count - 1; tail.below >= 0; --tail.below) {
                visit(thin_.rows[tail.entry], tail);
                ++tail.entry;
                tail.target += tail.below;
            }
        }
    }
}

// Every count is zero before this, and again once its column has been aimed at.
void TargetFinder::sort_by_row(int first_block, int end_block) {
    const std::size_t keys = own_ + pivot_slot_.size() - head_;
    if (keys > count_.size()) {
        count_.resize(keys);
        end_.resize(keys);
        place_.resize(keys);
    }
    border_.clear();
    each_entry(first_block, end_block, [&](int row, const Tail&) {
        if (count_[key_of(row)]++ == 0 && row >= head_) border_.push_back(row);
    });
    std::sort(border_.begin(), border_.end());
    Offset listed = 0;
    const auto open = [&](int key) {
        end_[key] = listed;
        listed += count_[key];
    };
    for (int key = 0; key < own_; ++key) open(key);
    for (int row : border_) open(key_of(row));
    tails_.resize(listed);
    each_entry(first_block, end_block,
               [&](int row, const Tail& tail) { tails_[end_[key_of(row)]++] = tail; });
}

// Entries b < a of a thin column update L(row a, row b). The targets are found by their own column,
// where one look-up table serves them all.
template <class Translate>
void TargetFinder::aim_at(int column, Translate translate) {
    const int key = key_of(column);
    const int pivot = place_[key];
    for (Offset t = end_[key] - std::exchange(count_[key], 0); t < end_[key]; ++t) {
        const auto [entry, first_target, below] = tails_[t];
        const int* row = thin_.rows.data() + entry + 1;
        Depth* target = thin_.targets.data() + first_target;
        for (int a = 0; a < below; ++a) target[a] = translate(place_[key_of(row[a])] - pivot);
    }
}

void TargetFinder::aim_at_shadow(int column, Touched& touched) {
    const std::size_t first = touched.depths.size();
    int count = 0;
    const auto compacted = [&](int depth) {
        if (compact_[depth] == kUntouched) {
            compact_[depth] = count++;
            touched.depths.push_back(depth);
        }
        return compact_[depth];
    };
    compacted(0);
    aim_at(column, compacted);
    for (int i = 0; i < count; ++i) compact_[touched.depths[first + i]] = kUntouched;
    touched.columns.push_back(column);
    touched.counts.push_back(count);
}

void TargetFinder::list_targets(int first_block, int end_block, Touched* touched) {
    first_ = thin_.blocks[first_block].column;
    own_ = thin_.blocks[end_block].column - first_;
    sort_by_row(first_block, end_block);
    const auto as_it_is = [](int depth) { return depth; };
    for (int k = first_; k < first_ + own_; ++k) {
        if (count_[key_of(k)] == 0) continue;
        const int* row = thin_.rows.data() + pivot_slot_[k] - k;
        const int count = pivot_slot_[k + 1] - pivot_slot_[k] - 1;
        place_[key_of(k)] = 0;
        for (int a = 0; a < count; ++a) place_[key_of(row[a])] = a + 1;
        aim_at(k, as_it_is);
    }
    const Panels::Node* placed = nullptr;
    for (int column : border_) {
        const Panels::Node& node = panels_.node_of(column);
        if (std::exchange(placed, &node) != &node) {
            for (int i = 0; i < node.height; ++i) place_[key_of(panels_.rows[node.rows + i])] = i;
            if (touched && length(compact_) < node.height) compact_.resize(node.height, kUntouched);
        }
        if (touched)
            aim_at_shadow(column, *touched);
        else
            aim_at(column, as_it_is);
    }
}

}  // namespace qproxip
