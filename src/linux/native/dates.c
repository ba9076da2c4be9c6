// A timer on the wall clock, which the kernel keeps true through steps and sleeps.

#include "addon.h"

#include <sys/timerfd.h>

napi_value open_date_timer(napi_env env, napi_callback_info info) {
  int fd = timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK | TFD_CLOEXEC);
  return adopt(env, fd, arguments(env, info).values[0]);
}

napi_value set_date_timer(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  int64_t ms = 0;
  napi_get_value_int64(env, args.values[1], &ms);
  struct itimerspec date = {.it_value = {.tv_sec = ms / 1000, .tv_nsec = ms % 1000 * 1000000}};
  return or_errno(env, timerfd_settime(int_at(&args, 0), TFD_TIMER_ABSTIME, &date, NULL));
}
