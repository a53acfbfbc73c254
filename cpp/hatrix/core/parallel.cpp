#include "hatrix/core/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>

#include "hatrix/core/crew.h"

namespace hatrix {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollInterval = std::chrono::milliseconds(50);
// Starting and joining a thread takes about as long as this many multiply-adds.
constexpr double kWorkPerThread = 2e6;
constexpr double kWorkPerStartedThread = 2e5;
constexpr Index kWaitingPerThread = 4;

struct Cancelled : std::exception {};

struct ThreadState {
  int threads = 1;
  Crew* crew = nullptr;
  void (*poll)() = nullptr;
  Clock::time_point last_poll;
  const std::atomic<bool>* cancelled = nullptr;  // set inside a loop, and only there
};

// NOLINTNEXTLINE(bugprone-throwing-static-initialization): it is made at compile time
constinit thread_local ThreadState this_thread_state;

class Loop {
 public:
  Loop(Index tasks, Index threads, const Task& body, const Task& in_order)
      : tasks_(tasks),
        window_(in_order ? kWaitingPerThread * threads : tasks),
        body_(body),
        in_order_(in_order),
        finished_(tasks) {}

  // Takes tasks until none is left. The thread that started the loop then stays until the last
  // one has finished, since only it can poll.
  void run(bool is_caller) noexcept {
    this_thread_state.cancelled = &cancelled_;
    try {
      for (Index task = next_++; task < tasks_; task = next_++) {
        wait_until_retired(task - window_ + 1);
        body_(task);
        finish(task);
      }
      if (is_caller) wait_until_retired(tasks_);
    } catch (...) {
      if (!cancelled_.exchange(true)) failure_ = std::current_exception();
      changed_.notify_all();
    }
    this_thread_state.cancelled = nullptr;
  }

  void rethrow_failure() const {
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  void wait_until_retired(Index count) {
    checkpoint();
    const auto is_over = [&] { return retired_ >= count || cancelled_; };
    while (retired_ < count) {
      if (!spin_until(is_over)) {
        std::unique_lock lock(waiting_);
        changed_.wait_for(lock, kPollInterval, is_over);
      }
      checkpoint();
    }
  }

  // Whichever thread finds nobody retiring tasks retires all that are ready; the others go on.
  void finish(Index task) {
    std::unique_lock lock(waiting_);
    finished_[task] = true;
    if (retiring_) return;
    retiring_ = true;
    while (retired_ < tasks_ && finished_[retired_]) {
      lock.unlock();
      if (in_order_) in_order_(retired_);
      lock.lock();
      ++retired_;
      changed_.notify_all();
    }
    retiring_ = false;
  }

  Index tasks_;
  Index window_;
  const Task& body_;
  const Task& in_order_;
  std::vector<bool> finished_;
  bool retiring_ = false;
  std::atomic<Index> next_ = 0;
  std::atomic<Index> retired_ = 0;
  std::atomic<bool> cancelled_ = false;
  std::exception_ptr failure_;
  std::mutex waiting_;
  std::condition_variable changed_;
};

}  // namespace

ExecutionScope::ExecutionScope(int threads, void (*poll)())
    : crew_(threads > 1 ? std::make_unique<Crew>() : nullptr),
      outer_crew_(std::exchange(this_thread_state.crew, crew_.get())),
      outer_threads_(std::exchange(this_thread_state.threads, threads)),
      outer_poll_(std::exchange(this_thread_state.poll, poll)) {
  this_thread_state.last_poll = Clock::now();
}

ExecutionScope::~ExecutionScope() {
  this_thread_state.crew = outer_crew_;
  this_thread_state.threads = outer_threads_;
  this_thread_state.poll = outer_poll_;
}

void checkpoint() {
  ThreadState& state = this_thread_state;
  if (state.cancelled != nullptr && *state.cancelled) throw Cancelled();
  if (state.poll != nullptr && Clock::now() - state.last_poll > kPollInterval) {
    state.poll();
    state.last_poll = Clock::now();
  }
}

int available_threads() {
  return this_thread_state.cancelled != nullptr ? 1 : this_thread_state.threads;
}

void parallel_for(Index tasks, double work, const Task& body, const Task& in_order) {
  Crew* const crew = this_thread_state.crew;
  const double started = crew == nullptr ? 1.0 : 1.0 + static_cast<double>(crew->size());
  const double affordable =
      std::max(work / kWorkPerThread, std::min(work / kWorkPerStartedThread, started));
  const Index threads =
      std::min({Index{available_threads()}, tasks, static_cast<Index>(std::min(affordable, 1e6))});
  if (threads <= 1) {
    for (Index task = 0; task < tasks; ++task) {
      checkpoint();
      body(task);
      if (in_order) in_order(task);
    }
    return;
  }

  Loop loop(tasks, threads, body, in_order);
  const std::function<void()> help = [&loop] { loop.run(false); };
  crew->offer(help, threads - 1);
  loop.run(true);
  crew->recall();
  loop.rethrow_failure();
}

}  // namespace hatrix
