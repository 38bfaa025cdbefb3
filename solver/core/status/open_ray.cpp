#include "status/open_ray.hpp"

#include <queue>

namespace qproxip {
namespace {

// A move is a variable going up or down without a bound. A push is a row's value doing so, which
// a move must take back unless the row has no limit there. Both are numbered 2 * index + is_down.
int towards(int index, double change) { return 2 * index + (change < 0); }
double sign_of(int number) { return number % 2 == 0 ? 1 : -1; }

// A cost that is this small beside its terms is no gain.
constexpr double kLeastGain = 1e-9;

// A move that takes back a push, at `price` for each unit of that push.
struct Remedy {
    double price;
    int push, move;
    double amount;  // of the move, for each unit of the push

    bool operator<(const Remedy& other) const { return price > other.price; }
};

// Settles the pushes from the cheapest on, as Dijkstra's search does the nodes of a graph. A move
// offers itself for one of its rows once its pushes on all the others are settled.
class Search {
   public:
    explicit Search(const Problem& problem)
        : p_(problem),
          price_(2 * Offset{p_.rows.columns}),
          is_settled_(price_.size()),
          waiting_(2 * Offset{p_.variables()}) {
        for (int i = 0; i < p_.G.rows; ++i) {
            is_settled_[towards(p_.A.rows + i, -1)] = true;
            is_settled_[towards(p_.A.rows + i, 1)] = p_.h[i] == kInfinity;
        }
    }

    std::optional<Vector> run() {
        for (int move = 0; move < length(waiting_); ++move) {
            if (!is_open(move)) continue;
            each_push(move, [&](int push, double) { waiting_[move] += !is_settled_[push]; });
            if (consider(move)) return ray_of(move);
        }
        while (!offers_.empty()) {
            const Remedy remedy = offers_.top();
            offers_.pop();
            if (is_settled_[remedy.push]) continue;
            is_settled_[remedy.push] = true;
            price_[remedy.push] = remedy.price;
            chosen_.push_back(remedy);
            const int i = remedy.push / 2;
            for (int r = p_.rows.start[i]; r < p_.rows.start[i + 1]; ++r) {
                const int move = towards(p_.rows.index[r], sign_of(remedy.push) * p_.rows.value[r]);
                if (!is_open(move)) continue;
                --waiting_[move];
                if (consider(move)) return ray_of(move);
            }
        }
        return std::nullopt;
    }

   private:
    bool is_open(int move) const {
        const int j = move / 2;
        return std::isinf(sign_of(move) > 0 ? p_.ub[j] : p_.lb[j]) &&
               p_.P.start[j] == p_.P.start[j + 1];
    }

    // Calls visit(push, how far) for one unit of the move.
    template <class Visit>
    void each_push(int move, Visit visit) const {
        const int j = move / 2;
        for (const auto& [block, first] : {std::pair{&p_.A, 0}, std::pair{&p_.G, p_.A.rows}})
            for (int r = block->start[j]; r < block->start[j + 1]; ++r)
                visit(towards(first + block->index[r], sign_of(move) * block->value[r]),
                      std::abs(block->value[r]));
    }

    // Returns whether the move gains with all its pushes taken back. Otherwise it makes its offers.
    bool consider(int move) {
        if (waiting_[move] > 1) return false;
        double cost = sign_of(move) * p_.q[move / 2];
        double terms = std::abs(cost);
        each_push(move, [&](int push, double size) {
            cost += size * price_[push];
            terms += size * std::abs(price_[push]);
        });
        if (waiting_[move] == 0 && cost < -kLeastGain * terms) return true;
        each_push(move, [&](int push, double size) {
            const int opposite = push ^ 1;
            const bool others_are_settled = waiting_[move] == !is_settled_[push];
            if (others_are_settled && !is_settled_[opposite])
                offers_.push({cost / size - price_[push], opposite, move, 1 / size});
        });
        return false;
    }

    // A remedy's own pushes were settled before it, so the latest goes first.
    Vector ray_of(int first_move) const {
        Vector ray(p_.variables());
        Vector pushed(price_.size());
        const auto make = [&](int move, double amount, int served) {
            ray[move / 2] += sign_of(move) * amount;
            each_push(move, [&](int push, double size) {
                if (push / 2 != served) pushed[push] += amount * size;
            });
        };
        make(first_move, 1, -1);
        for (auto remedy = chosen_.rbegin(); remedy != chosen_.rend(); ++remedy)
            if (const double size = pushed[remedy->push]; size > 0)
                make(remedy->move, size * remedy->amount, remedy->push / 2);
        return ray;
    }

    const Problem& p_;
    Vector price_;      // of each push that is settled, and zero for the others
    Flags is_settled_;  // of each push
    Indices waiting_;   // each move's pushes that are not settled
    std::priority_queue<Remedy> offers_;
    List<Remedy> chosen_;
};

}  // namespace

std::optional<Vector> find_open_ray(const Problem& problem) { return Search(problem).run(); }

}  // namespace qproxip
