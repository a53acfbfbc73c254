// Helper threads that wait between the loops of one computation. An iterative solver runs hundreds
// of short loops, and starting or waking a thread for each would take as long as they do.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

// Whether `is_ready` came true within ten milliseconds, for which the thread stays awake.
template <class Predicate>
bool spin_until(const Predicate& is_ready) {
  const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(10);
  while (!is_ready()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::yield();
  }
  return true;
}

// Only the thread that made it may call it.
class Crew {
 public:
  Crew() = default;
  ~Crew();
  Crew(const Crew&) = delete;
  Crew& operator=(const Crew&) = delete;

  [[nodiscard]] Index size() const { return std::ssize(helpers_); }

  // Lets up to `count` helpers run `job`, which must not throw and must live until `recall`.
  void offer(const std::function<void()>& job, Index count);
  // Waits for those that took the job. Any that are late do not get it.
  void recall();

 private:
  void serve();

  std::vector<std::thread> helpers_;
  std::mutex mutex_;  // for all writes below; the atomics are also read without it, when spinning
  std::condition_variable offered_;
  std::condition_variable returned_;
  const std::function<void()>* job_ = nullptr;
  std::atomic<Index> places_ = 0;
  std::atomic<Index> busy_ = 0;
  std::atomic<bool> is_closing_ = false;
};

}  // namespace hatrix
