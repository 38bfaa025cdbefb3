#include "linalg/sparse_ldl.hpp"

#include "errors.hpp"
#include "linalg/layout.hpp"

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
          panel_unknowns_(symbolic.order.begin() + head_, symbolic.order.end()),
          layout_(upper, symbolic, positive, team, watchdog),
          L_(layout_.slots),
          x_(layout_.pivot_slot.size()) {
        cost = symbolic.cost;
        bytes = symbolic.bytes;
    }

    void load(const Sparse& upper) override { values_ = upper.value.data(); }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        fill_panels(diagonal, watchdog);
        const int dropped = team_.reduce(
            layout_.lanes.count(), [&](int lane) { return factor_lane(lane, diagonal); },
            std::plus());
        add_shadow_columns();
        return dropped + layout_.panels.factor(L_.data(), watchdog);
    }

    void solve(const double* rhs, double* solution) override {
        const ThinColumns& thin = layout_.thin;
        const Indices& first_block = layout_.lanes.first_block;
        const List<ThinLanes::Shadow>& shadows = layout_.lanes.shadows;
        const double* L = L_.data();
        double* x = x_.data();
        double* shadow_x = x + size_;

        for (int k = head_; k < size_; ++k) x[k] = rhs[panel_unknowns_[k - head_]];
        std::fill_n(shadow_x, shadows.size(), 0.0);
        team_.run(layout_.lanes.count(), [&](int lane, int) {
            for (int block = first_block[lane]; block < first_block[lane + 1]; ++block)
                thin.solve_forward(block, L, rhs, x);
        });
        for (int s = 0; s < length(shadows); ++s) x[shadows[s].column] += shadow_x[s];

        layout_.panels.solve(L, x);

        for (int k = head_; k < size_; ++k) solution[panel_unknowns_[k - head_]] = x[k];
        for (int s = 0; s < length(shadows); ++s) shadow_x[s] = x[shadows[s].column];
        // This way only reads the panels' unknowns. The last blocks are likeliest to be in the
        // cache.
        const int blocks = thin.count_blocks();
        team_.run(blocks,
                  [&](int task, int) { thin.solve_backward(blocks - 1 - task, L, x, solution); });
    }

   private:
    // Sets a stretch of L to the matrix's entries off the diagonal.
    void fill(int stretch) {
        const Layout::Stretch& from = layout_.stretches[stretch];
        const Layout::Stretch& to = layout_.stretches[stretch + 1];
        const Layout::Entry* entries = layout_.entries.data();
        double* L = L_.data();
        std::fill(L + from.slot, L + to.slot, 0.0);
        for (int e = from.entry; e < to.entry; ++e) L[entries[e].slot] = values_[entries[e].source];
    }

    void fill_panels(const Vector& diagonal, Watchdog& watchdog) {
        const List<Layout::Stretch>& stretches = layout_.stretches;
        const int first = layout_.thin.count_blocks();
        double* L = L_.data();
        team_.run(length(stretches) - 1 - first, [&](int task, int member) {
            const int s = first + task;
            fill(s);
            for (int k = stretches[s].column; k < stretches[s + 1].column; ++k)
                L[layout_.pivot_slot[k]] = diagonal[panel_unknowns_[k - head_]];
            // The first time, this faults a large factor's pages in, which takes long.
            if (member == 0) watchdog.spend(stretches[s + 1].slot - stretches[s].slot);
        });
        std::fill(L + stretches.back().slot, L + layout_.slots, 0.0);
    }

    int factor_lane(int lane, const Vector& diagonal) {
        const Indices& first_block = layout_.lanes.first_block;
        int dropped = 0;
        for (int block = first_block[lane]; block < first_block[lane + 1]; ++block) {
            fill(block);
            dropped += layout_.thin.factor(block, L_.data(), layout_.pivot_slot.data(),
                                           diagonal.data(), positive_);
        }
        return dropped;
    }

    void add_shadow_columns() {
        const List<ThinLanes::Shadow>& shadows = layout_.lanes.shadows;
        for (int s = 0; s < length(shadows); ++s) {
            const double* shadow = L_.data() + layout_.pivot_slot[size_ + s];
            double* column = L_.data() + layout_.pivot_slot[shadows[s].column];
            for (int i = 0; i < shadows[s].height; ++i) column[i] += shadow[i];
        }
    }

    Team& team_;
    int positive_, head_, size_;
    Indices panel_unknowns_;  // the original number of each position from the head on
    Layout layout_;
    Buffer L_;
    Buffer x_;  // by position
    const double* values_ = nullptr;
};

}  // namespace

std::unique_ptr<Factorizer> make_sparse(const Sparse& upper, const Symbolic& symbolic, int positive,
                                        Team& team, Watchdog& watchdog) {
    if (symbolic.values > std::numeric_limits<int>::max())
        refuse<MemoryLimit>("the factor would hold ", symbolic.values,
                            " numbers, and the most that QProxIP can index is 2^31");
    return std::make_unique<SparseLdl>(upper, symbolic, positive, team, watchdog);
}

}  // namespace qproxip
