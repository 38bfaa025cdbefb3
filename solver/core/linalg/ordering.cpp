#include "linalg/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <future>
#include <thread>

namespace qproxip {
namespace {

// Eigen's AMD cannot be interrupted, so larger graphs are ordered on a thread that a stopped
// solve can walk away from.
constexpr int kLargestInlineGraph = 100000;

// AMD copies the values but never reads them.
using Graph = Eigen::SparseMatrix<char, Eigen::ColMajor, int>;

std::shared_ptr<Graph> symmetric_graph(const Sparse& upper) {
    const int size = upper.columns, entries = 2 * upper.nonzeros() + size;
    auto graph = std::make_shared<Graph>(size, size);
    graph->resizeNonZeros(entries + entries / 5 + 2 * size);  // the room that AMD will ask for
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

}  // namespace

Indices minimum_degree_order(const Sparse& upper, Watchdog& watchdog) {
    if (upper.columns == 0) return {};
    const std::shared_ptr<Graph> graph = symmetric_graph(upper);
    if (upper.nonzeros() <= kLargestInlineGraph) return run_amd(*graph);
    std::packaged_task<Indices()> task([graph] { return run_amd(*graph); });
    std::future<Indices> order = task.get_future();
    std::thread(std::move(task)).detach();
    while (order.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready)
        watchdog.check();
    return order.get();
}

}  // namespace qproxip
