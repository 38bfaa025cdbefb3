// Policy, and the features and actions of each method.
#include "policy.hpp"

#include <nanobind/stl/vector.h>

#include "errors.hpp"
#include "python/arrays.hpp"
#include "python/bindings.hpp"

namespace qproxip {
namespace {

using Floats = std::vector<float>;

nb::tuple describe_interface(MethodKind kind) {
    nb::list features;
    for (const char* name : interface_of(kind).features) features.append(name);
    nb::list actions;
    for (const ActionRange& range : interface_of(kind).actions)
        actions.append(nb::make_tuple(range.name, range.low, range.high, range.neutral));
    return nb::make_tuple(features, actions);
}

void construct(Policy* self, MethodKind method, Floats offset, Floats scale, float limit,
               std::vector<Layer> layers, Vector low, Vector high) {
    Policy policy{method, offset, scale, limit, layers, low, high, {}, {}};
    policy.check_shapes();
    new (self) Policy(std::move(policy));
}

void set_steering(Policy& policy, const Policy& other) {
    policy.steering = std::make_shared<Policy>(other);
}

Probes read_probes(const nb::dict& start, const std::string& prefix) {
    const auto table = [&](const char* name) -> nb::object {
        return start[(prefix + name).c_str()];
    };
    Probes probes;
    read_raw(table("part"), probes.part);
    read_raw(table("row"), probes.row);
    read_raw(table("column"), probes.column);
    read_raw(table("offset"), probes.offset);
    read_raw(table("scale"), probes.scale);
    return probes;
}

Following read_following(const nb::dict& start) {
    Following following;
    read_raw(start["sources"], following.sources);
    read_raw(start["regression_share"], following.regression_share);
    read_raw(start["previous_share"], following.previous_share);
    read_raw(start["intercept"], following.intercept);
    read_raw(start["following_spread"], following.spread);
    return following;
}

// `start` holds the predictor's numbers and the bytes of its arrays, as start_tables.py names them.
void set_start(Policy& policy, nb::dict start) {
    const auto whole = [&](const char* name) { return nb::cast<int>(start[name]); };
    const auto number = [&](const char* name) { return nb::cast<double>(start[name]); };
    Predictor predictor;
    predictor.shape = {whole("variables"), whole("equalities"), whole("inequalities")};
    predictor.bandwidth = number("bandwidth");
    predictor.usual_distance = number("usual_distance");
    predictor.far = number("far");
    predictor.largest_input = number("largest_input");
    predictor.cold_work = number("cold_work");
    predictor.best_alone = static_cast<StartKind>(whole("best_alone"));
    predictor.best_with_previous = static_cast<StartKind>(whole("best_with_previous"));
    predictor.inputs = read_probes(start, "");
    if (start.contains("sentinel_part")) predictor.sentinels = read_probes(start, "sentinel_");
    if (start.contains("sources")) predictor.following = read_following(start);
    read_raw(start["components"], predictor.components);
    read_raw(start["centres"], predictor.centres);
    read_raw(start["weights"], predictor.weights);
    read_raw(start["basis"], predictor.basis);
    read_raw(start["targets"], predictor.targets);
    read_raw(start["mean"], predictor.mean);
    read_raw(start["spread"], predictor.spread);
    predictor.check_shapes();
    policy.predictor = std::move(predictor);
}

Policy reordered(Policy policy, Indices variables, Indices equalities, Indices inequalities) {
    policy.predictor.value().reorder({variables, equalities, inequalities});
    return policy;
}

Vector act(const Policy& policy, const Floats& values) {
    if (values.size() != policy.offset.size())
        refuse<std::invalid_argument>("features has ", values.size(),
                                      " entries but this method has ", policy.offset.size());
    Features features{};
    std::copy(values.begin(), values.end(), features.begin());
    const Action action = policy.act(features);
    return Vector(action.begin(), action.begin() + policy.low.size());
}

}  // namespace

void bind_policy(nb::module_& module) {
    nb::enum_<MethodKind>(module, "Method")
        .value("two_loop", MethodKind::two_loop)
        .value("predictor_corrector", MethodKind::predictor_corrector);
    module.def("interface", describe_interface);
    module.attr("WIDEST_LAYER") = kWidestLayer;
    nb::class_<Layer>(module, "Layer").def(nb::init<Floats, Floats>());
    nb::class_<Policy>(module, "Policy")
        .def("__init__", construct)
        .def("set_steering", set_steering)
        .def("set_start", set_start)
        .def("reordered", reordered)
        .def("act", act);
}

}  // namespace qproxip
