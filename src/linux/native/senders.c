// Who sent a signal. The handler notes the sender in a pipe, then calls libuv's, so that every
// listener in the process still hears it. Only the main thread uses these.

#include "addon.h"

static int sender_pipe[2] = {-1, -1};
static struct sigaction displaced[NSIG];

static void note_sender(int number, siginfo_t *info, void *context) {
  int saved_errno = errno;
  int32_t note[] = {number, info->si_pid, (int32_t)info->si_uid, info->si_code};
  ssize_t unused = write(sender_pipe[1], note, sizeof note);
  (void)unused;
  const struct sigaction *next = &displaced[number];
  if (next->sa_flags & SA_SIGINFO) {
    next->sa_sigaction(number, info, context);
  } else if (next->sa_handler != SIG_DFL && next->sa_handler != SIG_IGN) {
    next->sa_handler(number);
  }
  errno = saved_errno;
}

napi_value note_senders(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  int number = int_at(&args, 0);
  struct sigaction action;
  if (sigaction(number, NULL, &action) < 0) return or_errno(env, -1);
  if (sender_pipe[0] < 0 && pipe2(sender_pipe, O_NONBLOCK | O_CLOEXEC) < 0) return or_errno(env, -1);
  bool noting = action.sa_sigaction == note_sender;
  if (int_at(&args, 1) && !noting) {
    displaced[number] = action;
    action.sa_sigaction = note_sender;
    action.sa_flags |= SA_SIGINFO;
  } else if (!int_at(&args, 1) && noting) {
    action = displaced[number];
  }
  return or_errno(env, sigaction(number, &action, NULL) < 0 ? -1 : sender_pipe[0]);
}
