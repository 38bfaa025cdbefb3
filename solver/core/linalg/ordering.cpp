#include "linalg/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <future>
#include <numeric>
#include <thread>

namespace qproxip {
namespace {

// Eigen's AMD cannot be interrupted, so larger graphs are ordered on a thread that a stopped
// solve can walk away from.
constexpr int kLargestInlineGraph = 300000;
constexpr double kLargestSchurGraph = 1e8;
constexpr double kMostRowsPerVariable = 1.6;
constexpr double kShortColumn = 12;
// Normal equations with this many times the entries, as a network's have, fill several times more.
constexpr double kMostGrowth = 1.4;

// A hub has more neighbours than this, and so many times the mean. There are few enough for a dense
// factor of them all to have at most so many entries for each one of the matrix.
constexpr int kLeastHubDegree = 100;
constexpr double kHubOverMean = 25;
constexpr double kHubEntries = 0.25;

// AMD copies the values but never reads them.
using Graph = Eigen::SparseMatrix<char, Eigen::ColMajor, int>;

// With the room that AMD will ask for.
std::shared_ptr<Graph> empty_graph(int size, int entries) {
    auto graph = std::make_shared<Graph>(size, size);
    graph->resizeNonZeros(Offset{entries} + entries / 5 + 2 * size);
    return graph;
}

// Hubs keep their numbers, but lose their edges.
std::shared_ptr<Graph> symmetric_graph(const Sparse& upper, const Flags& hubs) {
    const int size = upper.columns;
    auto graph = empty_graph(size, 2 * upper.nonzeros() + size);
    int *start = graph->outerIndexPtr(), *index = graph->innerIndexPtr();
    const auto each_neighbour_above = [&](int j, auto visit) {
        if (hubs[j]) return;
        for (int p = upper.start[j], end = upper.start[j + 1]; p < end; ++p)
            if (!hubs[upper.index[p]]) visit(upper.index[p]);
    };
    for (int j = 0; j < size; ++j) {
        ++start[j + 1];
        each_neighbour_above(j, [&](int i) {
            ++start[i + 1];
            ++start[j + 1];
        });
    }
    std::partial_sum(start, start + size + 1, start);
    Indices next(start, start + size);
    for (int j = 0; j < size; ++j) {
        each_neighbour_above(j, [&](int i) {
            index[next[j]++] = i;
            index[next[i]++] = j;
        });
        index[next[j]++] = j;
    }
    return graph;
}

Indices with_hubs_last(Indices order, const Flags& hubs) {
    order.erase(std::remove_if(order.begin(), order.end(), [&](int j) { return hubs[j]; }),
                order.end());
    for (int j = 0; j < length(hubs); ++j)
        if (hubs[j]) order.push_back(j);
    return order;
}

Indices run_amd(Graph& graph) {
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> permutation;
    Eigen::internal::minimum_degree_ordering(graph, permutation);
    return Indices(permutation.indices().begin(), permutation.indices().end());
}

Indices order_graph(const std::shared_ptr<Graph>& graph, Watchdog& watchdog) {
    if (graph->cols() == 0) return {};
    if (graph->nonZeros() <= kLargestInlineGraph) return run_amd(*graph);
    std::packaged_task<Indices()> task([graph] { return run_amd(*graph); });
    std::future<Indices> order = task.get_future();
    std::thread(std::move(task)).detach();
    while (order.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready)
        watchdog.check();
    return order.get();
}

}  // namespace

Flags find_hubs(const Sparse& upper) {
    Indices degree(upper.columns);
    for (int i : upper.index) ++degree[i];
    const double mean_degree = 2.0 * upper.nonzeros() / std::max(upper.columns, 1);
    double threshold = larger(kLeastHubDegree, kHubOverMean * mean_degree);
    Indices high;
    for (int j = 0; j < upper.columns; ++j) {
        degree[j] += upper.start[j + 1] - upper.start[j];
        if (degree[j] > threshold) high.push_back(degree[j]);
    }
    // Where many have a high degree, only those that stand well clear of the rest are hubs.
    const int most = static_cast<int>(std::sqrt(2 * kHubEntries * upper.nonzeros()));
    if (length(high) > most) {
        std::nth_element(high.begin(), high.begin() + most, high.end(), std::greater());
        threshold = 2 * high[most];
    }
    Flags hubs(upper.columns);
    for (int j = 0; j < upper.columns; ++j) hubs[j] = degree[j] > threshold;
    return hubs;
}

Indices minimum_degree_order(const Sparse& upper, const Flags& hubs, Watchdog& watchdog) {
    return with_hubs_last(order_graph(symmetric_graph(upper, hubs), watchdog), hubs);
}

std::optional<Indices> variables_first_order(const Sparse& upper, const Flags& hubs, int variables,
                                             double most_bytes, Watchdog& watchdog) {
    const int size = upper.columns, rows = size - variables, in_P = upper.start[variables];
    if (rows == 0 || rows > kMostRowsPerVariable * variables) return std::nullopt;
    const std::shared_ptr<Graph> whole = symmetric_graph(upper, hubs);
    const int *start = whole->outerIndexPtr(), *index = whole->innerIndexPtr();
    const double mean_length = static_cast<double>(upper.nonzeros() - in_P) / variables;
    const double longest = kShortColumn + 2 * mean_length;

    Indices order, rest, position(size, -1);
    order.reserve(size);
    rest.reserve(size);
    double most_entries = whole->nonZeros();
    for (int j = 0; j < size; ++j) {
        // Neighbours are sorted, so an uncoupled variable has itself first and a row second.
        const int count = start[j + 1] - start[j] - 1;
        if (j < variables && count <= longest && index[start[j]] == j &&
            (count == 0 || index[start[j] + 1] >= variables)) {
            order.push_back(j);
            most_entries += static_cast<double>(count) * count;
        } else {
            position[j] = length(rest);
            rest.push_back(j);
        }
    }
    most_entries = smaller(most_entries, static_cast<double>(rest.size()) * rest.size());
    if (2 * length(order) < variables || most_entries > smaller(kLargestSchurGraph, most_bytes / 6))
        return std::nullopt;

    const auto graph = empty_graph(length(rest), static_cast<int>(most_entries) + 1);
    int* neighbours = graph->innerIndexPtr();
    Indices seen(size, -1);
    for (int k = 0, entries = 0; k < length(rest); ++k) {
        const auto add = [&](int i) {
            neighbours[entries] = position[i];
            entries += (seen[i] != k) & (position[i] >= 0);
            seen[i] = k;
        };
        for (int p = start[rest[k]], end = start[rest[k] + 1]; p < end; ++p) {
            const int j = index[p];
            if (position[j] >= 0)
                add(j);
            else
                for (int r = start[j] + 1, last = start[j + 1]; r < last; ++r) add(index[r]);
        }
        graph->outerIndexPtr()[k + 1] = entries;
        watchdog.spend(longest * (start[rest[k] + 1] - start[rest[k]]));
    }
    if (graph->nonZeros() > kMostGrowth * whole->nonZeros()) return std::nullopt;
    for (int k : order_graph(graph, watchdog)) order.push_back(rest[k]);
    return with_hubs_last(std::move(order), hubs);
}

}  // namespace qproxip
