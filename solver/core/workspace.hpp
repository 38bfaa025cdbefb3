// What the phases of a solve work in.
#pragma once

#include "interior/newton.hpp"
#include "observer.hpp"

namespace qproxip {

struct Workspace {
    explicit Workspace(const Settings& given) : settings(given), team(given.threads) {}

    Timed timed(Chore chore) { return {chore, tally.times, watchdog}; }

    Settings settings;
    Observer* observer = nullptr;  // while a run has one
    Team team;
    Watchdog watchdog;
    Tally tally;
    Kkt kkt{tally, team};
    State state;
    Newton newton;
    Units units;
};

}  // namespace qproxip
