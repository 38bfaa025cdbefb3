#include "linalg/supernodal.hpp"

#include "linalg/outer_product.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// Sharing a factorisation pays from about this many multiplications, and a solve from this many
// entries.
constexpr double kLeastSharedWork = 2e6;
constexpr double kLeastSharedEntries = 2e5;
// With this many subtrees for each thread, none waits long for the last.
constexpr double kTasksPerThread = 16;
// A solve's subtrees are dealt into this many lanes, whatever the number of threads.
constexpr int kSolveLanes = 8;
// One thread solves the top, so the subtrees are large: a dissection's quarters stay whole.
constexpr double kLargestSolveSubtree = 0.3;
// Lanes hand each row in the top over by itself. With more such rows than this for each entry of
// the factor, as where single columns hang off a chain, that slows a solve by a quarter.
constexpr double kMostHandedOver = 0.15;

double work_of(const Supernode& node) { return 0.5 * node.width * node.height * node.height; }
double entries_of(const Supernode& node) { return 1.0 * node.width * node.height; }

template <class Weight>
double total(const List<Panels::Node>& nodes, Weight weight) {
    double sum = 0;
    for (const Panels::Node& node : nodes) sum += weight(node);
    return sum;
}

// How far ahead a solve fetches: whole steps of columns, and enough to cover the memory's delay.
Offset fetching_distance(const Supernode& node) {
    constexpr int kLeastAhead = 512;
    const int step = kSideBySide * node.height;
    return Offset{step} * (kLeastAhead / step + 1);
}

}  // namespace

Panels::Panels(const Symbolic& symbolic, Offset values, int positive, Team& team)
    : team_(team), head_(symbolic.head), done_(symbolic.supernodes.size()) {
    if (symbolic.supernodes.empty()) return;
    const int columns = length(symbolic.order) - head_;
    owner_.resize(columns);
    Offset row_count = 0;
    int widest = 0, tallest = 0;
    nodes.reserve(symbolic.supernodes.size());
    for (const Supernode& node : symbolic.supernodes) {
        std::fill_n(owner_.begin() + node.first - head_, node.width, length(nodes));
        nodes.push_back({node, row_count, values});
        row_count += node.height;
        values += Offset{node.height} * node.width;
        widest = std::max(widest, node.width);
        tallest = std::max(tallest, node.height);
    }
    rows.resize(row_count);
    desks_.resize(team.size());
    for (Desk& desk : desks_)
        desk = {Indices(columns), Indices(tallest), Vector(widest * widest), Vector(tallest)};
    for (Vector* v : {&sign_, &pivot_, &inverse_}) v->resize(columns);
    for (int k = 0; k < columns; ++k) sign_[k] = symbolic.order[head_ + k] < positive ? 1 : -1;
}

int Panels::parent(int s) const {
    const Node& node = nodes[s];
    return node.height == node.width ? -1 : owner(rows[node.rows + node.width]);
}

void Panels::plan() {
    list_updates();
    plan_factor();
    plan_solve();
}

void Panels::list_updates() {
    const auto each_update = [&](auto visit) {
        for (int s = 0; s < length(nodes); ++s) {
            const int* row = &rows[nodes[s].rows];
            for (int first = nodes[s].width, end = first; first < nodes[s].height; first = end) {
                while (end < nodes[s].height && owner(row[end]) == owner(row[first])) ++end;
                visit(owner(row[first]), Update{s, first, end - first});
            }
        }
    };
    update_start_.resize(nodes.size() + 1);
    each_update([&](int target, Update) { ++update_start_[target + 1]; });
    accumulate(update_start_);
    updates_.resize(update_start_.back());
    Indices next = update_start_;
    each_update([&](int target, Update update) { updates_[next[target]++] = update; });
}

// Into the largest subtrees with at most `share` of the weight. Nodes are in postorder, so a
// subtree is a range that ends at its root.
template <class Weight>
Panels::Split Panels::split_tree(double share, Weight weight) const {
    const int count = length(nodes);
    Vector before(count + 1);
    Indices first(count, count);
    for (int s = 0; s < count; ++s) {
        const Node& node = nodes[s];
        before[s + 1] = before[s] + weight(node);
        first[s] = std::min(first[s], s);
        if (parent(s) >= 0) first[parent(s)] = std::min(first[parent(s)], first[s]);
    }
    Split split;
    for (int root = count - 1; root >= 0; --root) {
        if (before[root + 1] - before[first[root]] > share * before[count]) {
            split.top.push_back(root);
            continue;
        }
        split.subtrees.push_back({first[root], root + 1});
        root = first[root];
    }
    std::reverse(split.subtrees.begin(), split.subtrees.end());
    std::reverse(split.top.begin(), split.top.end());
    return split;
}

void Panels::plan_factor() {
    factor_tasks_ = {{0, length(nodes)}};
    if (team_.size() == 1 || total(nodes, work_of) < kLeastSharedWork) return;
    const Split split = split_tree(1 / (kTasksPerThread * team_.size()), work_of);
    factor_tasks_ = split.subtrees;
    // The top goes from its lowest nodes up, so that neighbours in the list seldom wait for each
    // other.
    Indices level(nodes.size()), top = split.top;
    for (int s : top)
        if (parent(s) >= 0) level[parent(s)] = std::max(level[parent(s)], level[s] + 1);
    std::stable_sort(top.begin(), top.end(), [&](int a, int b) { return level[a] < level[b]; });
    for (int s : top) factor_tasks_.push_back({s, s + 1});
}

// Of the subtree's panels, the rows that belong to columns beyond it.
double Panels::count_rows_above(Range subtree) const {
    const Node& root = nodes[subtree.end - 1];
    double count = 0;
    for (int s = subtree.first; s < subtree.end; ++s) {
        const int* first = &rows[nodes[s].rows];
        const int* end = first + nodes[s].height;
        count += end - std::lower_bound(first, end, root.first + root.width);
    }
    return count;
}

void Panels::plan_solve() {
    const double entries = total(nodes, entries_of);
    is_large_ = entries >= kLeastSharedEntries;
    if (!is_large_) return;
    solve_split_ = split_tree(kLargestSolveSubtree, entries_of);
    const List<Range>& subtrees = solve_split_.subtrees;
    double handed_over = 0;
    for (Range subtree : subtrees) handed_over += count_rows_above(subtree);
    if (handed_over > kMostHandedOver * entries) return;

    Vector before(subtrees.size() + 1);
    for (int t = 0; t < length(subtrees); ++t) {
        before[t + 1] = before[t];
        for (int s = subtrees[t].first; s < subtrees[t].end; ++s)
            before[t + 1] += entries_of(nodes[s]);
    }
    for (int t = 0; t < length(subtrees); ++t)
        if (before[t] * kSolveLanes >= before.back() * length(lane_start_))
            lane_start_.push_back(t);
    lane_start_.push_back(length(subtrees));

    top_place_.resize(owner_.size());
    int top_columns = 0;
    for (int s : solve_split_.top)
        for (int j = 0; j < nodes[s].width; ++j)
            top_place_[nodes[s].first + j - head_] = top_columns++;
    lane_sums_.resize((lane_start_.size() - 1) * top_columns);
}

int Panels::factor(double* L, const Filling& fill, Watchdog& watchdog) {
    if (nodes.empty()) return 0;
    stopped_ = false;
    for (std::atomic<bool>& done : done_) done.store(false, std::memory_order_relaxed);
    std::atomic<int> dropped{0};
    team_.run(length(factor_tasks_), [&](int task, int member) {
        Watchdog idle;
        try {
            dropped += factor_nodes(factor_tasks_[task], L, fill, desks_[member],
                                    member == 0 ? watchdog : idle);
        } catch (...) {
            stopped_ = true;
            throw;
        }
    });
    return dropped;
}

int Panels::factor_nodes(Range range, double* L, const Filling& fill, Desk& desk,
                         Watchdog& watchdog) {
    const Pivots pivots{sign_.data(), pivot_.data(), inverse_.data()};
    int dropped = 0;
    for (int s = range.first; s < range.end && !stopped_; ++s) {
        const Node& node = nodes[s];
        if (fill) fill(s);
        watchdog.spend(entries_of(node));
        const int* row = &rows[node.rows];
        for (int i = 0, height = node.height; i < height; ++i) desk.place[row[i] - head_] = i;
        for (int u = update_start_[s]; u < update_start_[s + 1]; ++u) {
            const Update& update = updates_[u];
            while (!done_[update.source] && !stopped_) std::this_thread::yield();
            if (stopped_) return 0;
            watchdog.spend(1.0 * node.height * update.count * nodes[update.source].width);
            apply(update, node, L, desk);
        }
        dropped += factor_panel(L + node.values, node.height, node.height, node.width,
                                pivots + (node.first - head_), desk.scratch.data());
        done_[s].store(true, std::memory_order_release);
    }
    return dropped;
}

void Panels::apply(const Update& update, const Node& target, double* L, Desk& desk) {
    const Node& source = nodes[update.source];
    const int height = source.height - update.first;
    const int* row = &rows[source.rows + update.first];
    for (int i = 0; i < height; ++i) desk.relative[i] = desk.place[row[i] - head_];
    subtract_outer({height, update.count, source.width, L + source.values + update.first,
                    source.height, &pivot_[source.first - head_]},
                   {L + target.values, target.height, desk.relative.data()}, desk.scratch.data());
}

// With `above`, what the range adds to later columns goes there, and not to x.
QPROXIP_SIMD void Panels::solve_forward(Range range, const double* L, double* x, double* above,
                                        double* gathered) const {
    const Node& last = nodes[range.end - 1];
    const int end_column = above ? last.first + last.width : std::numeric_limits<int>::max();
    for (int s = range.first; s < range.end; ++s) {
        const Node& node = nodes[s];
        const int* row = &rows[node.rows];
        const double* panel = L + node.values;
        const Offset ahead = is_large_ ? fetching_distance(node) : 0;
        int inside = node.height;
        while (row[inside - 1] >= end_column) --inside;
        if (node.width == 1 && inside == node.height) {
            const double known = x[node.first];
            for (int i = 1; i < node.height; ++i) x[row[i]] -= panel[i] * known;
            continue;
        }
        for (int i = 0; i < inside; ++i) gathered[i] = x[row[i]];
        std::fill(gathered + inside, gathered + node.height, 0.0);
        qproxip::solve_forward(panel, node.height, node.height, node.width, gathered, ahead);
        for (int i = 0; i < inside; ++i) x[row[i]] = gathered[i];
        for (int i = inside; i < node.height; ++i) above[top_place_[row[i] - head_]] += gathered[i];
    }
}

QPROXIP_SIMD void Panels::solve_backward(Range range, const double* L, double* x,
                                         double* gathered) const {
    for (int s = range.end - 1; s >= range.first; --s) {
        const Node& node = nodes[s];
        const int* row = &rows[node.rows];
        const double* inverse = &inverse_[node.first - head_];
        double* own = x + node.first;
        for (int j = 0; j < node.width; ++j) gathered[j] = own[j] * inverse[j];
        for (int i = node.width; i < node.height; ++i) gathered[i] = x[row[i]];
        qproxip::solve_backward(L + node.values, node.height, node.height, node.width, gathered,
                                is_large_ ? -fetching_distance(node) : 0);
        for (int j = 0; j < node.width; ++j) own[j] = gathered[j];
    }
}

void Panels::solve(const double* L, double* x) {
    if (nodes.empty()) return;
    double* gathered = desks_[0].gathered.data();
    const int lanes = length(lane_start_) - 1;
    if (lanes < 2) {
        solve_forward({0, length(nodes)}, L, x, nullptr, gathered);
        solve_backward({0, length(nodes)}, L, x, gathered);
        return;
    }
    const Indices& top = solve_split_.top;
    const Offset top_columns = lane_sums_.size() / lanes;
    team_.run(lanes, [&](int lane, int member) {
        double* sums = lane_sums_.data() + lane * top_columns;
        std::fill_n(sums, top_columns, 0.0);
        for (int t = lane_start_[lane]; t < lane_start_[lane + 1]; ++t)
            solve_forward(solve_split_.subtrees[t], L, x, sums, desks_[member].gathered.data());
    });
    for (int s : top) {
        const Node& node = nodes[s];
        const double* sums = &lane_sums_[top_place_[node.first - head_]];
        for (int lane = 0; lane < lanes; ++lane)
            for (int j = 0; j < node.width; ++j) x[node.first + j] += sums[lane * top_columns + j];
        solve_forward({s, s + 1}, L, x, nullptr, gathered);
    }
    for (auto s = top.rbegin(); s != top.rend(); ++s) solve_backward({*s, *s + 1}, L, x, gathered);
    team_.run(lanes, [&](int task, int member) {
        const int lane = lanes - 1 - task;
        for (int t = lane_start_[lane + 1] - 1; t >= lane_start_[lane]; --t)
            solve_backward(solve_split_.subtrees[t], L, x, desks_[member].gathered.data());
    });
}

}  // namespace qproxip
