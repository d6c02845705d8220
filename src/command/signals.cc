#include "command/signals.h"

#include <unistd.h>

#include <array>
#include <csignal>
#include <string_view>

#include "parallel/launcher.h"

namespace cubimax {
namespace {

std::atomic<bool>& stop_flag() {
  static constinit std::atomic<bool> flag = false;
  return flag;
}

/// That of the StopDeadline, if there is one.
std::atomic<const Communicator*>& hurried_ranks() {
  static constinit std::atomic<const Communicator*> communicator = nullptr;
  return communicator;
}

void end_unless_agreed(int /*number*/) {
  constexpr std::string_view kMessage =
      "cubimax: the ranks haven't agreed to stop within 10 s of SIGTERM, as when a node is lost. The last "
      "checkpoint stands. Go on with --resume.\n";
  const Communicator* communicator = hurried_ranks();
  if (communicator == nullptr || communicator->stop_requested()) return;
  [[maybe_unused]] const bool said =
      communicator->is_root() && write(STDERR_FILENO, kMessage.data(), kMessage.size()) > 0;
  _exit(static_cast<int>(ExitStatus::other));
}

void note_stop_signal(int number) {
  constexpr unsigned kSecondsToAgree = 10;
  static constinit std::atomic<bool> is_counting = false;
  stop_flag() = true;
  if (number != SIGTERM || hurried_ranks() == nullptr || is_counting.exchange(true)) return;
  struct sigaction action {};
  action.sa_handler = end_unless_agreed;
  action.sa_flags = SA_RESTART;
  sigaction(SIGALRM, &action, nullptr);
  alarm(kSecondsToAgree);
}

struct Loan {
  std::atomic<int> caught = 0;
  bool returns_interrupt = false;
  std::array<struct sigaction, NSIG> before{};
};

Loan& loan() {
  static constinit Loan own;
  return own;
}

}  // namespace

const std::atomic<bool>& catch_stop_signals() {
  for (const int number : {SIGUSR1, SIGTERM, SIGINT}) {
    struct sigaction action {};
    action.sa_handler = note_stop_signal;
    // A second Ctrl-C ends a lone process at once. Under a launcher, one signal may arrive twice.
    action.sa_flags = static_cast<int>(SA_RESTART | (number == SIGINT && !has_launcher() ? SA_RESETHAND : 0));
    sigaction(number, &action, nullptr);
  }
  return stop_flag();
}

BorrowedSignals::BorrowedSignals(const std::vector<int>& numbers) : numbers_(numbers) {
  stop_flag() = false;
  loan().caught = 0;
  loan().returns_interrupt = !has_launcher() && std::ranges::count(numbers, SIGINT) > 0;
  for (const int number : numbers) {
    struct sigaction action {};
    action.sa_handler = note;
    action.sa_flags = SA_RESTART;
    sigaction(number, &action, &loan().before.at(number));
  }
}

BorrowedSignals::~BorrowedSignals() {
  for (const int number : numbers_) sigaction(number, &loan().before[number], nullptr);
}

const std::atomic<bool>& BorrowedSignals::flag() { return stop_flag(); }
int BorrowedSignals::caught() { return loan().caught; }

void BorrowedSignals::note(int number) {
  loan().caught = number;
  if (number == SIGINT && loan().returns_interrupt) sigaction(SIGINT, &loan().before[SIGINT], nullptr);
  note_stop_signal(number);
}

StopDeadline::StopDeadline(Communicator& communicator) {
  if (communicator.size() > 1 && communicator.ranks_on_node() < communicator.size())
    hurried_ranks() = &communicator;
}

StopDeadline::~StopDeadline() { hurried_ranks() = nullptr; }

}  // namespace cubimax
