#include "hatrix/core/crew.h"

#include <exception>

namespace hatrix {

Crew::~Crew() {
  {
    const std::scoped_lock lock(mutex_);
    is_closing_ = true;
  }
  offered_.notify_all();
  for (std::thread& helper : helpers_) helper.join();
}

void Crew::offer(const std::function<void()>& job, Index count) {
  helpers_.reserve(count);
  {
    const std::scoped_lock lock(mutex_);
    job_ = &job;
    places_ = count;
  }
  offered_.notify_all();
  try {
    while (size() < count) helpers_.emplace_back([this] { serve(); });
  } catch (const std::exception&) {
    return;  // The system has no more threads to give; those that started do the work.
  }
}

void Crew::recall() {
  std::unique_lock lock(mutex_);
  places_ = 0;
  lock.unlock();
  const auto is_idle = [&] { return busy_ == 0; };
  if (spin_until(is_idle)) return;
  lock.lock();
  returned_.wait(lock, is_idle);
}

void Crew::serve() {
  const auto is_wanted = [&] { return places_ > 0 || is_closing_; };
  for (;;) {
    spin_until(is_wanted);
    std::unique_lock lock(mutex_);
    offered_.wait(lock, is_wanted);
    if (is_closing_) return;
    --places_;
    ++busy_;
    const std::function<void()>& job = *job_;
    lock.unlock();
    job();
    lock.lock();
    --busy_;
    returned_.notify_one();
  }
}

}  // namespace hatrix
