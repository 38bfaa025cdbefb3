#include "python/records.hpp"

#include "errors.hpp"
#include "python/arrays.hpp"

namespace qproxip {
namespace {

// Held for the life of the process.
nb::handle result_type, point_type, times_type, every_status, every_start;

bool is_one_number(const std::optional<Vector>& bound, nb::handle source) {
    return bound && bound->size() == 1 &&
           nb::cast<int>(nb::module_::import_("numpy").attr("ndim")(source)) == 0;
}

nb::str shortfall(const Optimality& reached) {
    return nb::str(
               "the solve stopped short of its tolerance; the best point has a relative primal "
               "residual of {:.1e}, dual residual of {:.1e} and gap of {:.1e}")
        .format(reached.primal.relative(), reached.dual.relative(), reached.gap.relative());
}

// Calling the type would add a twentieth to a small controller's solve. The fields that the core
// has no time for are zero.
nb::object write_times(const Times& times) {
    constexpr int kFields = kChores + 1;
    auto* type = reinterpret_cast<PyTypeObject*>(times_type.ptr());
    nb::object record = nb::steal(PyType_GenericAlloc(type, kFields));
    if (!record) throw nb::python_error();
    const nb::float_ zero(0.0);
    for (int k = 0; k < kFields; ++k) {
        const double seconds = k < kChores ? times.seconds()[k] : 0;
        PyTuple_SetItem(record.ptr(), k,
                        (seconds == 0 ? zero : nb::float_(seconds)).inc_ref().ptr());
    }
    return record;
}

}  // namespace

Parts read_parts(const nb::tuple& data) {
    Parts parts;
    parts.P = read_matrix(data[0], "P");
    parts.q = read_vector(data[1], "q");
    parts.G = read_matrix(data[2], "G");
    parts.h = read_vector(data[3], "h");
    parts.A = read_matrix(data[4], "A");
    parts.b = read_vector(data[5], "b");
    parts.lb = read_vector(data[6], "lb");
    parts.ub = read_vector(data[7], "ub");
    parts.one_lb = is_one_number(parts.lb, data[6]);
    parts.one_ub = is_one_number(parts.ub, data[7]);
    return parts;
}

Point read_point(nb::handle parts, const Problem& problem) {
    const auto part = [&](int position, const char* name, const Vector& like) {
        std::optional<Vector> given = read_vector(parts[position], name);
        return given ? std::move(*given) : Vector(like.size());
    };
    return {part(0, "warm_start.x", problem.q), part(1, "warm_start.y", problem.b),
            part(2, "warm_start.z", problem.h), part(3, "warm_start.z_box", problem.q)};
}

Start read_start(nb::handle warm, nb::handle guess, const Problem& problem) {
    Start start;
    if (!warm.is_none()) start.warm = read_point(warm, problem);
    if (guess.is_none()) return start;
    Guess given{read_vector(guess[0], "centre").value(), read_vector(guess[1], "spread").value(),
                nb::cast<double>(guess[2]), nb::cast<bool>(guess[3])};
    if (length(given.spread) != 2 * count_limits(problem) ||
        given.centre.size() != given.spread.size() + problem.q.size() + problem.b.size())
        refuse("the guess is for a problem of another shape");
    start.guess = std::move(given);
    return start;
}

void set_result_types(nb::handle result, nb::handle point, nb::handle times, nb::handle statuses,
                      nb::handle starts) {
    result_type = result.inc_ref();
    point_type = point.inc_ref();
    times_type = times.inc_ref();
    every_status = statuses.inc_ref();
    every_start = starts.inc_ref();
}

nb::object write_result(const Outcome& outcome, nb::handle policy_name) {
    const auto& [point, assessment, certificate] = outcome.answer;
    const Optimality& found = assessment.optimality;
    const Tally& tally = outcome.tally;
    const nb::object proof = certificate ? point_type(*write_point(*certificate)) : nb::none();
    nb::list warnings;
    if (!outcome.ordering_failure.empty()) warnings.append(outcome.ordering_failure.c_str());
    if (outcome.retries.cold)
        warnings.append("the first run stalled, so mehrotra began again from a cold start");
    // This one comes last, where follow_up.py takes it back.
    if (outcome.status != Status::solved && !certificate) warnings.append(shortfall(found));
    const int interior_steps = tally.newton_steps - tally.block_steps;
    const int active_set_steps = tally.block_steps + tally.dual_steps;
    return result_type(every_status[static_cast<int>(outcome.status)], write_vector(point.x),
                       write_vector(point.y), write_vector(point.z), write_vector(point.z_box),
                       found.objective, outcome.iterations, tally.factorizations,
                       found.primal.value, found.dual.value, found.gap.value, tally.work,
                       policy_name, warnings, proof, every_start[static_cast<int>(outcome.start)],
                       interior_steps, active_set_steps, write_times(tally.times));
}

}  // namespace qproxip
