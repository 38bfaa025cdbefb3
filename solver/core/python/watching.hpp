// Passes what a solve reports on to a qproxip log and to a Monitor. Either may be absent.
#pragma once

#include "python/bindings.hpp"

namespace qproxip {

class Watcher final : public Observer {
   public:
    Watcher(nb::handle log, Monitor* monitor) : log_(log), monitor_(monitor) {}

    bool has_audience() const { return monitor_ || !log_.is_none(); }

    void begin_phase(const char* phase, int steps) override { show(phase, steps, kInfinity); }

    void reach_point(const char* phase, int steps, const Progress& now, Lengths taken) override {
        const Optimality& at = now.optimality;
        show(phase, steps, at.gap.relative());
        write("step", phase, steps, at.objective, at.primal.value, at.dual.value, at.gap.value,
              now.mu, taken.primal, taken.dual);
    }

    void build_model(const Model& model) override {
        const int n = model.variables;
        const int of_P = model.coupling.start[n];
        const auto on_diagonal =
            n - std::count(model.P_diagonal.begin(), model.P_diagonal.end(), 0);
        write("model", n, model.size() - n, model.coupling.nonzeros() + of_P + on_diagonal);
    }

    void plan_factor(const FactorPlan& plan, double bytes_to_come) override {
        write("factor", plan.kind, plan.numbers, plan.bytes, bytes_to_come);
    }

   private:
    void show(const char* phase, int steps, double gap) const {
        if (!monitor_) return;
        monitor_->phase = phase;
        monitor_->step = steps;
        monitor_->gap = gap;
    }

    template <class... Values>
    void write(const char* event, Values... values) const {
        if (log_.is_none()) return;
        const nb::gil_scoped_acquire acquire;
        log_.attr(event)(values...);
    }

    nb::handle log_;
    Monitor* monitor_;
};

}  // namespace qproxip
