// One factorisation per outer iteration, with the proximal centre at the iterate.
//
// Each action is a correction in [-1, 1] to a hand rule; all zeros is the policy `mehrotra`. The
// policy's first choice scales the starting point. Every later one is made after the predictor.
#pragma once

#include "interior/regularization.hpp"
#include "start/cold_start.hpp"
#include "start/guided_start.hpp"

namespace qproxip {

enum ActionIndex {
    kCentring,
    kBoundary,
    kDeltaX,
    kDeltaY,
    kDeltaZ,
    kCorrectors,
    kStartPrimal,
    kStartDual,
    kSecondOrder,
    kStartReflection,
    kStartEvenness,
    kStartPull,
    kStartDistance,
    kActiveFirst,
    kActiveFinish,
};

// The features that the solver writes, about the start and the active-set phase.
enum FeatureIndex { kPlanning = 28, kWarm, kNovelty, kUnsettled, kBlockCost, kFirstGuideFeature };

inline double decades(double exponent) { return exponent == 0 ? 1 : std::exp(M_LN10 * exponent); }

class PredictorCorrector final : public Method {
   public:
    explicit PredictorCorrector(Workspace& workspace) : workspace_(workspace) {}

    static const Interface& interface();

    // From the guide if there is one, else from the warm start unless it is too poor, else cold.
    // Returns whether it is cold.
    bool start(const ModelPoint* warm, const GuidedStart* guide);
    bool is_starting() const { return run_.starting; }
    void prepare() override;
    void observe(Features& features) const override;
    void advance(const Action& action) override;
    const Iterate& last_step() const override { return direction_.step; }

   private:
    struct Lengths {
        double primal = 0, dual = 0;
    };

    // What one run remembers from iteration to iteration.
    struct History {
        Regularization regularization;
        const GuidedStart* guide = nullptr;
        bool starting = true, cold = true;
        bool careful = false;  // solves have been inexact, so the predictor is refined too
        bool checked = false;  // the last direction's error was measured
        int dual_lagging = 0;
        double tightening = 1;  // falls whenever products that should have been enough were not
        Lengths affine, taken;
        double first_mu = 0, previous_mu = 0, affine_mu = 0, solve_error = 0, corrector_gain = 0;
    };

    static Lengths full_lengths(const Direction& direction);
    void measure_start();
    void predict();
    void correct(const Action& action);
    bool improve_centrality(double target);
    void find_direction(const Action& action);
    Lengths step_lengths(const Action& action) const;
    void watch_dual_residual(double before);

    Workspace& workspace_;
    StartingPoint starting_point_;
    Direction direction_, trial_;
    Vector complementarity_, trial_complementarity_;
    History run_;
};

}  // namespace qproxip
