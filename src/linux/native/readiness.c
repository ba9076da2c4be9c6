// Readiness of any descriptor. They go in an epoll set of their own, and libuv waits only for that:
// it would make them non-blocking, and abort the process if one were closed behind its back.

#include "addon.h"

#include <poll.h>
#include <sys/epoll.h>
#include <uv.h>

napi_value open_epoll(napi_env env, napi_callback_info info) {
  return adopt(env, epoll_create1(EPOLL_CLOEXEC), arguments(env, info).values[0]);
}

napi_value control_epoll(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  struct epoll_event event = {.events = (uint32_t)int_at(&args, 3)};
  return or_errno(env, epoll_ctl(int_at(&args, 0), int_at(&args, 1), int_at(&args, 2), &event));
}

napi_value poll_now(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t length;
  struct pollfd *list = bytes_at(&args, 0, &length);
  return or_errno(env, poll(list, length / sizeof *list, 0));
}

static void clear_if_owned(uv_handle_t *handle, void *wanted) {
  uv_os_fd_t fd;
  if (uv_fileno(handle, &fd) == 0 && fd == *(int *)wanted) *(int *)wanted = -1;
}

napi_value is_owned_by_node(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  uv_loop_t *loop = NULL;
  int fd = int_at(&args, 0);
  napi_get_uv_event_loop(env, &loop);
  uv_walk(loop, clear_if_owned, &fd);
  return integer(env, fd == -1);
}
