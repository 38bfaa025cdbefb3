#include "team.hpp"

#include <chrono>
#include <system_error>
#include <utility>

namespace qproxip {
namespace {

// Jobs follow each other within microseconds, and waking a sleeping thread takes a hundred. So a
// helper stays awake for this long after each.
constexpr std::chrono::milliseconds kWakefulness{2};

}  // namespace

void Team::share(const Job& job) {
    const auto began = std::chrono::steady_clock::now();
    const int wanted = std::min(size_, job.tasks) - 1;
    try {
        while (length(helpers_) < wanted)
            helpers_.emplace_back(&Team::help, this, length(helpers_) + 1, announcements_.load());
    } catch (const std::system_error&) {  // the system allows no more, and fewer give the same bits
    }
    job_ = job;
    next_task_ = 0;
    job_is_open_ = true;
    announce();
    // A helper that has not arrived by the end is not waited for: it will find the job closed.
    take_tasks(0);
    job_is_open_ = false;
    while (working_ > 0) std::this_thread::yield();
    shared_seconds +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
}

void Team::take_tasks(int member) {
    try {
        for (int task = next_task_++; task < job_.tasks; task = next_task_++)
            job_.call(job_.context, task, member);
    } catch (...) {
        next_task_ = job_.tasks;
        const std::lock_guard lock(mutex_);
        if (!error_) error_ = std::current_exception();
    }
}

void Team::help(int member, unsigned seen) {
    const auto has_news = [&] { return announcements_ != seen; };
    while (!dismissed_) {
        const auto bedtime = std::chrono::steady_clock::now() + kWakefulness;
        while (!has_news() && std::chrono::steady_clock::now() < bedtime) std::this_thread::yield();
        if (!has_news()) {
            std::unique_lock lock(mutex_);
            wake_.wait(lock, has_news);
        }
        seen = announcements_;
        ++working_;
        if (job_is_open_) take_tasks(member);
        --working_;
    }
}

void Team::announce() {
    {
        const std::lock_guard lock(mutex_);
        ++announcements_;
    }
    wake_.notify_all();
}

void Team::join_helpers() {
    dismissed_ = true;
    announce();
    for (std::thread& helper : helpers_) helper.join();
    helpers_.clear();
    dismissed_ = false;
}

}  // namespace qproxip
