#include "linalg/supernodal.hpp"

#include <future>
#include <thread>

#include "linalg/blas.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// Starting a thread pays from about this many multiplications for each.
constexpr double kWorkPerThread = 3e6;
// With this many subtrees for each thread, none waits long for the last.
constexpr double kTasksPerThread = 16;

double work_of(const Supernode& node) { return 0.5 * node.width * node.height * node.height; }

}  // namespace

Panels::Panels(const Symbolic& symbolic, Offset values, int positive, int threads)
    : done_(symbolic.supernodes.size()) {
    if (symbolic.supernodes.empty()) return;
    const int size = length(symbolic.order);
    owner.resize(size);
    Offset row_count = 0, largest = 0;
    int widest = 0, tallest = 0;
    double total = 0;
    nodes.reserve(symbolic.supernodes.size());
    for (const Supernode& node : symbolic.supernodes) {
        std::fill_n(owner.begin() + node.first, node.width, length(nodes));
        nodes.push_back({node, row_count, values});
        row_count += node.height;
        total += work_of(node);
        values += Offset{node.height} * node.width;
        largest = std::max(largest, Offset{node.height} * node.width);
        widest = std::max(widest, node.width);
        tallest = std::max(tallest, node.height);
    }
    rows.resize(row_count);
    desks_.resize(static_cast<int>(std::clamp<double>(total / kWorkPerThread, 1, threads)));
    for (Desk& desk : desks_)
        desk = {Indices(size), Indices(tallest), Vector(largest), Vector(widest * widest)};
    gathered_.resize(tallest);
    for (Vector* v : {&sign_, &pivot_, &inverse_}) v->resize(size);
    for (int k = symbolic.head; k < size; ++k) sign_[k] = symbolic.order[k] < positive ? 1 : -1;
}

void Panels::list_updates(const Indices& order) {
    const auto each_update = [&](auto visit) {
        for (int s = 0; s < length(nodes); ++s) {
            const int* row = &rows[nodes[s].rows];
            for (int first = nodes[s].width, end = first; first < nodes[s].height; first = end) {
                while (end < nodes[s].height && owner[row[end]] == owner[row[first]]) ++end;
                visit(owner[row[first]], Update{s, first, end - first});
            }
        }
    };
    update_start_.resize(nodes.size() + 1);
    each_update([&](int target, Update) { ++update_start_[target + 1]; });
    accumulate(update_start_);
    updates_.resize(update_start_.back());
    Indices next = update_start_;
    each_update([&](int target, Update update) { updates_[next[target]++] = update; });
    plan_tasks();
    for (int& row : rows) row = order[row];
}

// Nodes are in postorder, so a subtree is a range that ends at its root.
void Panels::plan_tasks() {
    const int count = length(nodes);
    tasks_ = {{0, count}};
    if (desks_.size() < 2) return;
    Vector before(count + 1);
    Indices first(count, count);
    for (int s = 0; s < count; ++s) {
        const Node& node = nodes[s];
        before[s + 1] = before[s] + work_of(node);
        first[s] = std::min(first[s], s);
        if (node.height == node.width) continue;
        int& of_parent = first[owner[rows[node.rows + node.width]]];
        of_parent = std::min(of_parent, first[s]);
    }
    const double small = before[count] / (kTasksPerThread * desks_.size());
    List<std::pair<int, int>> top;
    tasks_.clear();
    for (int end = count, from; end > 0; end = from) {
        const bool whole = before[end] - before[first[end - 1]] <= small;
        from = whole ? first[end - 1] : end - 1;
        (whole ? tasks_ : top).emplace_back(from, end);
    }
    tasks_.insert(tasks_.end(), top.rbegin(), top.rend());
}

int Panels::factor(double* L, Watchdog& watchdog) {
    if (nodes.empty()) return 0;
    const blas::SingleThreaded serial;
    next_task_ = 0;
    stopped_ = false;
    for (std::atomic<bool>& done : done_) done.store(false, std::memory_order_relaxed);
    std::vector<std::future<int>> others;
    try {
        for (int t = 1; t < length(desks_); ++t)
            others.push_back(std::async(std::launch::async, [this, L, t] {
                Watchdog idle;
                return work(desks_[t], L, idle);
            }));
        int dropped = work(desks_[0], L, watchdog);
        for (std::future<int>& other : others) dropped += other.get();
        return dropped;
    } catch (...) {
        stopped_ = true;
        throw;
    }
}

int Panels::work(Desk& desk, double* L, Watchdog& watchdog) {
    const Pivots pivots{sign_.data(), pivot_.data(), inverse_.data()};
    int dropped = 0;
    for (int task; (task = next_task_++) < length(tasks_);) {
        for (int s = tasks_[task].first; s < tasks_[task].second && !stopped_; ++s) {
            const Node& node = nodes[s];
            const int* row = &rows[node.rows];
            for (int i = 0, height = node.height; i < height; ++i) desk.local[row[i]] = i;
            for (int u = update_start_[s]; u < update_start_[s + 1]; ++u) {
                const Update& update = updates_[u];
                while (!done_[update.source] && !stopped_) std::this_thread::yield();
                if (stopped_) return 0;
                watchdog.spend(1.0 * node.height * update.count * nodes[update.source].width);
                apply(update, node, L, desk);
            }
            dropped += factor_panel(L + node.values, node.height, node.height, node.width,
                                    pivots + node.first, desk.scratch.data(), 1);
            done_[s].store(true, std::memory_order_release);
        }
    }
    return dropped;
}

void Panels::apply(const Update& update, const Node& target, double* L, Desk& desk) {
    const Node& source = nodes[update.source];
    const int height = source.height - update.first, count = update.count;
    const int* row = &rows[source.rows + update.first];
    const double *from = L + source.values + update.first, *D = &pivot_[source.first];
    double* panel = L + target.values;
    const Offset stride = target.height;
    int* relative = desk.relative.data();
    for (int i = 0; i < height; ++i) relative[i] = desk.local[row[i]];
    if (relative[height - 1] - relative[0] == height - 1) {
        subtract_outer(height, count, source.width, from, source.height, D, true,
                       panel + relative[0] * (stride + 1), target.height, desk.scratch.data(), 1);
    } else if (source.width == 1) {
        for (int j = 0; j < count; ++j) {
            double* column = panel + relative[j] * stride;
            const double factor = from[j] * D[0];
#pragma GCC unroll 4
            for (int i = j; i < height; ++i) column[relative[i]] -= from[i] * factor;
        }
    } else {
        subtract_outer(height, count, source.width, from, source.height, D, false,
                       desk.block.data(), height, desk.scratch.data(), 1);
        for (int j = 0; j < count; ++j) {
            double* column = panel + relative[j] * stride;
            const double* block = &desk.block[Offset{j} * height];
#pragma GCC unroll 4
            for (int i = j; i < height; ++i) column[relative[i]] += block[i];
        }
    }
}

QPROXIP_SIMD void Panels::solve(const double* L, double* x) {
    double* gathered = gathered_.data();
    for (const Node& node : nodes) {
        const int* row = &rows[node.rows];
        const double* panel = L + node.values;
        if (node.width == 1) {
            const double known = x[row[0]];
            for (int i = 1; i < node.height; ++i) x[row[i]] -= panel[i] * known;
            continue;
        }
        for (int i = 0; i < node.height; ++i) gathered[i] = x[row[i]];
        solve_forward(panel, node.height, node.height, node.width, gathered);
        for (int i = 0; i < node.height; ++i) x[row[i]] = gathered[i];
    }
    for (auto node = nodes.rbegin(); node != nodes.rend(); ++node) {
        const int* row = &rows[node->rows];
        for (int j = 0; j < node->width; ++j) gathered[j] = x[row[j]] * inverse_[node->first + j];
        for (int i = node->width; i < node->height; ++i) gathered[i] = x[row[i]];
        solve_backward(L + node->values, node->height, node->height, node->width, gathered);
        for (int j = 0; j < node->width; ++j) x[row[j]] = gathered[j];
    }
}

}  // namespace qproxip
