// One factorisation per outer iteration, with the proximal centre at the iterate.
//
// Each action is a correction in [-1, 1] to a hand rule; all zeros is the policy `mehrotra`. The
// policy's first choice scales the starting point. Every later one is made after the predictor.
#pragma once

#include "interior/method.hpp"
#include "interior/pace.hpp"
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
    kRecentre,
};

// The features that the solver writes, about the start and the active-set phase.
enum FeatureIndex { kPlanning = 28, kWarm, kNovelty, kUnsettled, kBlockCost, kFirstGuideFeature };

class PredictorCorrector final : public Method {
   public:
    explicit PredictorCorrector(Workspace& workspace) : workspace_(workspace) {}

    static const Interface& interface();

    void start_cold();
    void start_guided(GuidedStart guide);
    // The state's iterate must be interior.
    void start_at_iterate();
    // Takes the policy's first action. `advance` takes the later ones.
    void place_start(const Action& action);

    void prepare() override;
    void observe(Features& features) const override;
    void advance(const Action& action) override;
    const Iterate& last_step() const override { return direction_.step; }
    Lengths last_lengths() const override { return attempt_.taken; }

   private:
    // What the method remembers from iteration to iteration.
    struct Attempt {
        Regularization regularization;
        std::optional<GuidedStart> guide;
        bool starting = true;
        bool cold = false;
        bool careful = false;  // solves have been inexact, so the predictor is refined too
        int steps = 0;
        int checked_step = 0;   // the last whose direction's error was measured
        double checked_mu = 0;  // or zero if there was none
        int dual_lagging = 0;
        Pace pace;
        double first_size = 0;  // of x
        Kkt::Tolerance tolerance{};
        double relaxation = 0;  // of the limits, in the present direction
        double tightening = 1;  // falls whenever products that should have been enough were not
        Lengths affine, taken;
        double first_mu = 0, previous_mu = 0, affine_mu = 0, solve_error = 0, corrector_gain = 0;
    };

    void begin_attempt();
    void allocate_scratch();
    void measure_start();
    Aim aim(const Vector& complementarity) const;
    Kkt::Refinement refine();
    bool is_long_run() const;
    double centring() const;
    double relaxation(double target) const;
    double least_target() const;
    void predict();
    double choose_target(const Action& action);
    double second_order_weight(const Action& action) const;
    void correct(const Action& action);
    bool is_check_due() const;
    bool improve_centrality(double target);
    void find_direction(const Action& action);
    Lengths step_lengths(const Action& action) const;
    void recentre(double action);
    void watch_dual_residual(double before);

    Workspace& workspace_;
    ColdStart cold_start_;
    Direction direction_, trial_;
    Vector complementarity_, trial_complementarity_;
    Attempt attempt_;
};

}  // namespace qproxip
