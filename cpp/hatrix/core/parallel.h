// The one parallel loop, and the way a long computation is stopped.
//
// Threads live for one `ExecutionScope`, which is one call from Python. Nothing outlasts it or is
// shared, so the loop works after `fork` and from several callers at once.
#pragma once

#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

class Crew;

// While it lives, loops started by this thread may use `threads` threads, and `checkpoint` calls
// `poll` on this thread about twenty times a second. `poll` stops the work by throwing.
class ExecutionScope {
 public:
  ExecutionScope(int threads, void (*poll)());
  ~ExecutionScope();
  ExecutionScope(const ExecutionScope&) = delete;
  ExecutionScope& operator=(const ExecutionScope&) = delete;

 private:
  std::unique_ptr<Crew> crew_;
  Crew* outer_crew_;
  int outer_threads_;
  void (*outer_poll_)();
};

// Throws if the work has been interrupted, or another task of the same loop has failed.
void checkpoint();

// How many threads a loop started here could use. Results must not depend on it.
int available_threads();

using Task = std::function<void(Index)>;

// Runs `body(0)` ... `body(tasks - 1)`, serially when nested or when `work` (roughly, the
// multiply-adds of the whole loop) would not repay starting a thread.
// `in_order(k)`, if given, follows `body(k)` and `in_order(k - 1)`; at most four tasks for each
// thread wait for it. The first exception is rethrown once every thread has stopped.
void parallel_for(Index tasks, double work, const Task& body, const Task& in_order = {});

// Merges `summarize(0)`, `summarize(1)`, ... in that order, so that rounding does not depend on
// the number of threads. Needs at least one task.
template <class Summarize>
auto parallel_reduce(Index tasks, double work, const Summarize& summarize) {
  if (tasks == 1) return summarize(0);
  using Summary = decltype(summarize(0));
  std::vector<std::unique_ptr<Summary>> parts(tasks);
  parallel_for(
      tasks, work, [&](Index task) { parts[task] = std::make_unique<Summary>(summarize(task)); },
      [&](Index task) {
        if (task == 0) return;
        parts[0]->merge(*parts[task]);
        parts[task].reset();
      });
  return std::move(*parts[0]);
}

}  // namespace hatrix
