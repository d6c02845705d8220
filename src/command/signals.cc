#include "command/signals.h"

#include <csignal>

#include "parallel/launcher.h"

namespace cubimax {
namespace {

std::atomic<bool>& stop_flag() {
  static constinit std::atomic<bool> flag = false;
  return flag;
}

}  // namespace

const std::atomic<bool>& catch_stop_signals() {
  for (const int number : {SIGUSR1, SIGTERM, SIGINT}) {
    struct sigaction action {};
    action.sa_handler = [](int /*number*/) { stop_flag() = true; };
    // A second Ctrl-C ends a lone process at once. Under a launcher, one signal may arrive twice.
    action.sa_flags = static_cast<int>(SA_RESTART | (number == SIGINT && !has_launcher() ? SA_RESETHAND : 0));
    sigaction(number, &action, nullptr);
  }
  return stop_flag();
}

}  // namespace cubimax
