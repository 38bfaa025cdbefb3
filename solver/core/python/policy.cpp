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

// `tables` holds the bytes of each of the predictor's arrays, by name.
void set_start(Policy& policy, int variables, int equalities, int inequalities, double bandwidth,
               double usual_distance, nb::dict tables) {
    Predictor predictor;
    predictor.variables = variables;
    predictor.equalities = equalities;
    predictor.inequalities = inequalities;
    predictor.bandwidth = bandwidth;
    predictor.usual_distance = usual_distance;
    read_raw(tables["part"], predictor.part);
    read_raw(tables["row"], predictor.row);
    read_raw(tables["column"], predictor.column);
    read_raw(tables["offset"], predictor.offset);
    read_raw(tables["scale"], predictor.scale);
    read_raw(tables["components"], predictor.components);
    read_raw(tables["centres"], predictor.centres);
    read_raw(tables["weights"], predictor.weights);
    read_raw(tables["basis"], predictor.basis);
    read_raw(tables["targets"], predictor.targets);
    read_raw(tables["mean"], predictor.mean);
    read_raw(tables["spread"], predictor.spread);
    predictor.check_shapes();
    policy.predictor = std::move(predictor);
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
        .def("act", act);
}

}  // namespace qproxip
