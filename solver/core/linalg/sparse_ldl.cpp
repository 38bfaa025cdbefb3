#include "linalg/sparse_ldl.hpp"

#include "linalg/layout.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

class SparseLdl final : public Factorizer {
   public:
    SparseLdl(const Sparse& upper, const Symbolic& symbolic, int positive, Team& team,
              Watchdog& watchdog)
        : team_(team),
          positive_(positive),
          head_(symbolic.head),
          size_(upper.columns),
          order_(symbolic.order),
          layout_(upper, symbolic, positive, team, watchdog),
          L_(layout_.pivot_slot.back()),
          x_(layout_.pivot_slot.size()) {
        cost = symbolic.cost;
        bytes = symbolic.bytes;
    }

    void load(const Sparse& upper) override {
        values_.resize(layout_.sources.size());
        for (int e = 0; e < length(values_); ++e) values_[e] = upper.value[layout_.sources[e]];
    }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        diagonal_ = diagonal.data();
        const auto fill_panel = [&](int node) { fill(thin_.count_blocks() + node); };
        // Without shadows, the thin columns update the panels themselves.
        const bool fills_first = lanes_.count() == 1 && head_ > 0;
        for (int node = 0; fills_first && node < length(layout_.panels.nodes); ++node) {
            fill_panel(node);
            // The first time, this faults a large factor's pages in, which takes long.
            watchdog.spend(layout_.panels.nodes[node].height * kPanelWidth);
        }
        const int dropped =
            team_.reduce(lanes_.count(), [&](int lane) { return factor_lane(lane); }, std::plus());
        const Panels::Filling filling = fills_first ? Panels::Filling() : fill_panel;
        return dropped + layout_.panels.factor(L_.data(), filling, watchdog);
    }

    void solve(const double* rhs, double* solution) override {
        double* x = x_.data();
        gather(head_, size_, rhs);
        team_.run(lanes_.count(), [&](int lane, int) { solve_lane_forward(lane, rhs); });
        for (int s = 0; s < length(lanes_.shadowed); ++s) x[lanes_.shadowed[s]] += x[size_ + s];
        layout_.panels.solve(L_.data(), x);
        scatter(head_, size_, solution);
        // The last lanes are likeliest to be in the cache.
        team_.run(lanes_.count(),
                  [&](int task, int) { solve_lane_backward(lanes_.count() - 1 - task, solution); });
    }

   private:
    // Sets a stretch of L to the matrix's entries, and adds those of its shadows.
    void fill(int stretch) {
        const Layout::Stretch& from = layout_.stretches[stretch];
        const Layout::Stretch& to = layout_.stretches[stretch + 1];
        const std::uint32_t* place = layout_.places.data();
        const Offset* pivot_slot = layout_.pivot_slot.data();
        double* L = L_.data();
        double* first = L + from.slot;
        std::fill(first, L + to.slot, 0.0);
        for (int e = from.entry; e < to.entry; ++e) first[place[e]] = values_[e];
        for (int k = from.column; k < to.column; ++k) L[pivot_slot[k]] = diagonal_[order_[k]];
        for (int s = from.shadow; s < to.shadow; ++s) add_shadow(layout_.shadows[s]);
    }

    void add_shadow(int shadow) {
        const Offset* slot = layout_.pivot_slot.data() + size_;
        const double* values = L_.data() + slot[shadow];
        const Depth* depth = lanes_.depths.data() + (slot[shadow] - slot[0]);
        double* column = L_.data() + layout_.pivot_slot[lanes_.shadowed[shadow]];
        const Offset count = slot[shadow + 1] - slot[shadow];
        for (Offset i = 0; i < count; ++i) column[depth[i]] += values[i];
    }

    int factor_lane(int lane) {
        const ThinLanes::Lane from = lanes_.lanes[lane];
        const ThinLanes::Lane to = lanes_.lanes[lane + 1];
        const Offset* pivot_slot = layout_.pivot_slot.data();
        double* L = L_.data();
        std::fill(L + pivot_slot[size_ + from.shadow], L + pivot_slot[size_ + to.shadow], 0.0);
        int dropped = 0;
        for (int block = from.block; block < to.block; ++block) {
            fill(block);
            dropped += thin_.factor(block, L, pivot_slot, order_.data(), positive_);
        }
        return dropped;
    }

    // In loops of their own, many of these scattered reads and writes are under way at once.
    void gather(int first, int end, const double* rhs) {
        double* x = x_.data();
        for (int k = first; k < end; ++k) x[k] = rhs[order_[k]];
    }

    void scatter(int first, int end, double* solution) const {
        const double* x = x_.data();
        for (int k = first; k < end; ++k) solution[order_[k]] = x[k];
    }

    void solve_lane_forward(int lane, const double* rhs) {
        const ThinLanes::Lane from = lanes_.lanes[lane];
        const ThinLanes::Lane to = lanes_.lanes[lane + 1];
        double* x = x_.data();
        std::fill(x + size_ + from.shadow, x + size_ + to.shadow, 0.0);
        for (int block = from.block; block < to.block; ++block) {
            const int first = thin_.blocks[block].column;
            const int end = thin_.blocks[block + 1].column;
            gather(first, end, rhs);
            const int next = std::min(end, size_ - (end - first));
            thin_.solve_forward(block, L_.data(), x, {rhs, order_.data() + next});
        }
    }

    void solve_lane_backward(int lane, double* solution) {
        const ThinLanes::Lane from = lanes_.lanes[lane];
        const ThinLanes::Lane to = lanes_.lanes[lane + 1];
        double* x = x_.data();
        for (int s = from.shadow; s < to.shadow; ++s) x[size_ + s] = x[lanes_.shadowed[s]];
        for (int block = to.block - 1; block >= from.block; --block) {
            const int first = thin_.blocks[block].column;
            thin_.solve_backward(block, L_.data(), x, {solution, order_.data() + first});
            scatter(first, thin_.blocks[block + 1].column, solution);
        }
    }

    Team& team_;
    int positive_, head_, size_;
    Indices order_;  // the unknown at each position
    Layout layout_;
    const ThinColumns& thin_ = layout_.thin;
    const ThinLanes& lanes_ = layout_.lanes;
    Buffer L_;
    Buffer x_;       // by position
    Vector values_;  // of the matrix, in the order of the layout
    const double* diagonal_ = nullptr;
};

}  // namespace

double sparse_working_bytes(const Sparse& upper, const Symbolic& symbolic) {
    constexpr double kPerUnknown = sizeof(int) + sizeof(Offset) + sizeof(double);
    constexpr double kPerEntry = 2 * sizeof(int) + sizeof(double);
    // Shadows take ten bytes a number, but seldom reach their bound, and a thin column takes less
    // than `Symbolic::bytes` allows it.
    constexpr double kPerShadowNumber = 4;
    return kPerUnknown * upper.columns + kPerEntry * upper.nonzeros() +
           kPerShadowNumber * symbolic.shadow_numbers;
}

std::unique_ptr<Factorizer> make_sparse(const Sparse& upper, const Symbolic& symbolic, int positive,
                                        Team& team, Watchdog& watchdog) {
    return std::make_unique<SparseLdl>(upper, symbolic, positive, team, watchdog);
}

}  // namespace qproxip
