// Neighbouring problems of a batch, solved by one solver without the GIL.
#include "python/records.hpp"
#include "steering.hpp"

namespace qproxip {
namespace {

struct Item {
    std::optional<Parts> parts;
    std::optional<Outcome> outcome;
};

// The error is raised again, with its position, when Python solves that problem alone.
template <class Work>
void unless_refused(Work work) {
    try {
        work();
    } catch (const std::exception&) {
    }
}

void solve_items(std::vector<Item>& items, const Settings& settings, const Policy& policy,
                 const Hooks& hooks) {
    std::optional<Solver> solver;
    for (Item& item : items) {
        if (!item.parts) continue;
        unless_refused([&] {
            if (solver)
                solver->reload(std::move(*item.parts));
            else
                solver.emplace(std::move(*item.parts), settings);
            item.outcome = solve(solver->run, policy, {}, hooks);
            if (solver->prepared.is_only_nearly_convex()) item.outcome.reset();
        });
    }
}

bool needs_no_follow_up(Status status) {
    return status == Status::solved || status == Status::time_limit;
}

// A result for each problem that needs nothing more, and None for the others.
nb::list solve_run(nb::list problems, const Settings& settings, const Policy& policy,
                   nb::handle name, const Cancellation& cancellation) {
    std::vector<Item> items(problems.size());
    for (std::size_t i = 0; i < items.size(); ++i)
        if (!problems[i].is_none())
            unless_refused(
                [&] { items[i].parts = read_parts(nb::borrow<nb::tuple>(problems[i])); });
    const Hooks hooks{&cancellation.requested, nullptr, {}, false};
    without_gil([&] { solve_items(items, settings, policy, hooks); });
    nb::list results;
    for (const Item& item : items) {
        const bool done = item.outcome && needs_no_follow_up(item.outcome->status);
        results.append(done ? write_result(*item.outcome, name) : nb::none());
    }
    return results;
}

}  // namespace

void bind_batch(nb::module_& module) { module.def("solve_run", solve_run); }

}  // namespace qproxip
