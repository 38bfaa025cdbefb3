#include "linalg/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <cstdint>
#include <future>
#include <thread>

namespace qproxip {
namespace {

// Eigen's AMD cannot be interrupted, so larger graphs are ordered on a thread that a stopped
// solve can walk away from.
constexpr int kLargestInlineGraph = 150000;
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

// AMD hashes a node by the sum of its neighbours' numbers, in the graph's own index type. That
// passes 2^31 in a graph of a few hundred thousand nodes, so the type has 64 bits.
using GraphIndex = std::int64_t;
// The upper triangle, with its diagonal. AMD copies the values but never reads them.
using Graph = Eigen::SparseMatrix<char, Eigen::ColMajor, GraphIndex>;

std::shared_ptr<Graph> empty_graph(int size, Offset most_entries) {
    auto graph = std::make_shared<Graph>(size, size);
    graph->resizeNonZeros(most_entries);
    return graph;
}

// Hubs keep their numbers, but lose their edges.
template <class Visit>
void each_neighbour_above(const Sparse& upper, const Flags& hubs, int j, Visit visit) {
    if (hubs[j]) return;
    for (int p = upper.start[j], end = upper.start[j + 1]; p < end; ++p)
        if (!hubs[upper.index[p]]) visit(upper.index[p]);
}

std::shared_ptr<Graph> graph_of(const Sparse& upper, const Flags& hubs) {
    auto graph = empty_graph(upper.columns, Offset{upper.nonzeros()} + upper.columns);
    GraphIndex* index = graph->innerIndexPtr();
    Offset entries = 0;
    for (int j = 0; j < upper.columns; ++j) {
        each_neighbour_above(upper, hubs, j, [&](int i) { index[entries++] = i; });
        index[entries++] = j;
        graph->outerIndexPtr()[j + 1] = entries;
    }
    return graph;
}

// Of each node, in order, with the node itself among them.
struct Neighbours {
    List<Offset> start;
    Indices index;
};

Neighbours list_neighbours(const Sparse& upper, const Flags& hubs) {
    const int size = upper.columns;
    List<Offset> start(size + 1);
    for (int j = 0; j < size; ++j) {
        ++start[j + 1];
        each_neighbour_above(upper, hubs, j, [&](int i) {
            ++start[i + 1];
            ++start[j + 1];
        });
    }
    accumulate(start);
    Indices index(start.back());
    List<Offset> next = start;
    for (int j = 0; j < size; ++j) {
        each_neighbour_above(upper, hubs, j, [&](int i) {
            index[next[j]++] = i;
            index[next[i]++] = j;
        });
        index[next[j]++] = j;
    }
    return {std::move(start), std::move(index)};
}

Indices with_hubs_last(Indices order, const Flags& hubs) {
    order.erase(std::remove_if(order.begin(), order.end(), [&](int j) { return hubs[j]; }),
                order.end());
    for (int j = 0; j < length(hubs); ++j)
        if (hubs[j]) order.push_back(j);
    return order;
}

Indices run_amd(Graph& graph) {
    std::fill_n(graph.valuePtr(), graph.nonZeros(), 1);
    Eigen::AMDOrdering<GraphIndex> order;
    Eigen::AMDOrdering<GraphIndex>::PermutationType permutation;
    order(graph.selfadjointView<Eigen::Upper>(), permutation);
    return Indices(permutation.indices().begin(), permutation.indices().end());
}

Indices order_graph(const std::shared_ptr<Graph>& graph, Watchdog& watchdog) {
    if (graph->cols() == 0) return {};
    if (graph->nonZeros() <= kLargestInlineGraph) return run_amd(*graph);
    std::packaged_task<Indices()> task([graph] { return run_amd(*graph); });
    std::future<Indices> order = task.get_future();
    try {
        std::thread(std::move(task)).detach();
    } catch (const std::system_error&) {  // the system allows no more threads
        return run_amd(*graph);
    }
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
        threshold = 2.0 * high[most];
    }
    Flags hubs(upper.columns);
    for (int j = 0; j < upper.columns; ++j) hubs[j] = degree[j] > threshold;
    return hubs;
}

Indices minimum_degree_order(const Sparse& upper, const Flags& hubs, Watchdog& watchdog) {
    return with_hubs_last(order_graph(graph_of(upper, hubs), watchdog), hubs);
}

std::optional<Indices> variables_first_order(const Sparse& upper, const Flags& hubs, int variables,
                                             Watchdog& watchdog) {
    const int size = upper.columns, rows = size - variables, in_P = upper.start[variables];
    if (rows == 0 || rows > kMostRowsPerVariable * variables) return std::nullopt;
    Neighbours whole = list_neighbours(upper, hubs);
    const Offset* start = whole.start.data();
    const int* index = whole.index.data();
    const double whole_entries = whole.index.size();
    const double mean_length = static_cast<double>(upper.nonzeros() - in_P) / variables;
    const double longest = kShortColumn + 2 * mean_length;

    Indices order, rest, position(size, -1);
    order.reserve(size);
    rest.reserve(size);
    double most_entries = whole_entries;
    for (int j = 0; j < size; ++j) {
        // Neighbours are sorted, so an uncoupled variable has itself first and a row second.
        const Offset count = start[j + 1] - start[j] - 1;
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
    if (2 * length(order) < variables || most_entries > kLargestSchurGraph) return std::nullopt;

    const auto graph = empty_graph(length(rest), static_cast<Offset>(most_entries) + 1);
    GraphIndex* neighbours = graph->innerIndexPtr();
    Indices seen(size, -1);
    for (int k = 0, entries = 0; k < length(rest); ++k) {
        const auto add = [&](int i) {
            neighbours[entries] = position[i];
            entries += (seen[i] != k) & (position[i] >= 0) & (position[i] <= k);
            seen[i] = k;
        };
        for (Offset p = start[rest[k]], end = start[rest[k] + 1]; p < end; ++p) {
            const int j = index[p];
            if (position[j] >= 0)
                add(j);
            else
                for (Offset r = start[j] + 1, last = start[j + 1]; r < last; ++r) add(index[r]);
        }
        graph->outerIndexPtr()[k + 1] = entries;
        watchdog.spend(longest * (start[rest[k] + 1] - start[rest[k]]));
    }
    const double both_triangles = 2.0 * graph->nonZeros() - length(rest);
    if (both_triangles > kMostGrowth * whole_entries) return std::nullopt;
    whole = {};
    for (int k : order_graph(graph, watchdog)) order.push_back(rest[k]);
    return with_hubs_last(std::move(order), hubs);
}

}  // namespace qproxip
