#include "linalg/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <future>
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

Dissection dissect = nullptr;

// AMD copies the values but never reads them.
using Graph = Eigen::SparseMatrix<char, Eigen::ColMajor, int>;

// With the room that AMD will ask for.
std::shared_ptr<Graph> empty_graph(int size, int entries) {
    auto graph = std::make_shared<Graph>(size, size);
    graph->resizeNonZeros(Offset{entries} + entries / 5 + 2 * size);
    return graph;
}

std::shared_ptr<Graph> symmetric_graph(const Sparse& upper) {
    const int size = upper.columns;
    auto graph = empty_graph(size, 2 * upper.nonzeros() + size);
    int *start = graph->outerIndexPtr(), *index = graph->innerIndexPtr();
    for (int i : upper.index) ++start[i + 1];
    for (int j = 0; j < size; ++j)
        start[j + 1] += start[j] + upper.start[j + 1] - upper.start[j] + 1;
    Indices next(start, start + size);
    for (int j = 0; j < size; ++j) {
        for (int p = upper.start[j]; p < upper.start[j + 1]; ++p) {
            index[next[j]++] = upper.index[p];
            index[next[upper.index[p]]++] = j;
        }
        index[next[j]++] = j;
    }
    return graph;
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

Indices minimum_degree_order(const Sparse& upper, Watchdog& watchdog) {
    return order_graph(symmetric_graph(upper), watchdog);
}

std::optional<Indices> variables_first_order(const Sparse& upper, int variables, double most_bytes,
                                             Watchdog& watchdog) {
    const int size = upper.columns, rows = size - variables, in_P = upper.start[variables];
    if (rows == 0 || rows > kMostRowsPerVariable * variables) return std::nullopt;
    const std::shared_ptr<Graph> whole = symmetric_graph(upper);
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
    return order;
}

void install_dissection(Dissection dissection) { dissect = dissection; }

Indices nested_dissection_order(const Sparse& upper, const Watchdog& watchdog) {
    const std::shared_ptr<Graph> graph = symmetric_graph(upper);
    Indices starts{0}, neighbours;
    for (int j = 0; j < upper.columns; ++j) {
        for (Graph::InnerIterator entry(*graph, j); entry; ++entry)
            if (entry.index() != j) neighbours.push_back(entry.index());
        starts.push_back(length(neighbours));
    }
    return dissect(starts, neighbours, watchdog);
}

}  // namespace qproxip
