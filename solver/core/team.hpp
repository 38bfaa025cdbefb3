// The threads of one solve. Work comes as numbered tasks, whose bounds never depend on the number
// of threads, and results are combined in the tasks' order. So neither do the bits.
#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#include "linalg/vector.hpp"

namespace qproxip {

class Team {
   public:
    explicit Team(int size) : size_(std::clamp(size, 1, kLargest)) {}
    ~Team() { dismiss(); }
    Team(const Team&) = delete;
    Team& operator=(const Team&) = delete;

    int size() const { return size_; }
    // A task must not begin a job of its own.
    bool is_busy() const { return job_is_open_; }

    // Calls work(task, member) for each task, which are begun in order. The caller is member 0.
    // An error in any call ends the job, and is thrown here.
    template <class Work>
    void run(int tasks, Work work) {
        if (size_ == 1 || tasks < 2) {
            for (int task = 0; task < tasks; ++task) work(task, 0);
            return;
        }
        const auto call = [](void* context, int task, int member) {
            (*static_cast<Work*>(context))(task, member);
        };
        share({call, &work, tasks});
    }

    // Merges the values of work(task), for at least one task.
    template <class Work, class Merge>
    auto reduce(int tasks, Work work, Merge merge) {
        using Value = decltype(work(0));
        if (size_ == 1 || tasks < 2) {
            Value total = work(0);
            for (int task = 1; task < tasks; ++task) total = merge(total, work(task));
            return total;
        }
        std::vector<Value> values(tasks);
        run(tasks, [&](int task, int) { values[task] = work(task); });
        Value total = values[0];
        for (int task = 1; task < tasks; ++task) total = merge(total, values[task]);
        return total;
    }

    // Ends the other threads, which start again on demand. None outlives a call into the core, so
    // the host may fork.
    void dismiss() {
        if (!helpers_.empty()) join_helpers();
    }

    double shared_seconds = 0;  // spent in jobs that were open to other threads

   private:
    // More threads than this would only wait for memory.
    static constexpr int kLargest = 64;

    struct Job {
        void (*call)(void* context, int task, int member);
        void* context;
        int tasks;
    };

    void share(const Job& job);
    void take_tasks(int member);
    void help(int member, unsigned seen);
    void announce();
    void join_helpers();

    int size_;
    std::vector<std::thread> helpers_;
    Job job_{};
    std::atomic<int> next_task_{0};
    std::atomic<int> working_{0};  // helpers that may be reading the job
    std::atomic<bool> job_is_open_{false};
    std::atomic<bool> dismissed_{false};
    std::atomic<unsigned> announcements_{0};
    std::exception_ptr error_;  // the first of the present job
    std::mutex mutex_;
    std::condition_variable wake_;
};

}  // namespace qproxip
