// The Linux calls that Node lacks. No policy lives here. A call that fails returns -errno.

#define _GNU_SOURCE
#define NAPI_VERSION 8

#include <errno.h>
#include <fcntl.h>
#include <node_api.h>
#include <poll.h>
#include <signal.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>
#include <uv.h>

// Arguments and results. The loader's types say what each argument is.

typedef struct {
  napi_env env;
  napi_value values[4];
} Arguments;

static Arguments arguments(napi_env env, napi_callback_info info) {
  Arguments args = {.env = env};
  size_t count = sizeof args.values / sizeof args.values[0];
  napi_get_cb_info(env, info, &count, args.values, NULL, NULL);
  return args;
}

static int32_t int_at(const Arguments *args, int index) {
  int32_t value = -1;
  napi_get_value_int32(args->env, args->values[index], &value);
  return value;
}

static void *bytes_at(const Arguments *args, int index, size_t *length) {
  void *data = NULL;
  *length = 0;
  napi_get_buffer_info(args->env, args->values[index], &data, length);
  return data;
}

// A path comes as a buffer with a NUL at its end, since it need not be UTF-8.
static const char *path_at(const Arguments *args, int index) {
  size_t length;
  const char *path = bytes_at(args, index, &length);
  return length > 0 && strnlen(path, length) == length - 1 ? path : "";
}

static napi_value integer(napi_env env, long value) {
  napi_value result = NULL;
  napi_create_int32(env, (int32_t)value, &result);
  return result;
}

static napi_value or_errno(napi_env env, long value) {
  return integer(env, value < 0 ? -errno : value);
}

// Sources: descriptors that this addon owns, and that call back from libuv's loop when readable.

typedef struct Source {
  uv_poll_t poll;  // First, so that the handle is the source.
  int fd;
  napi_env env;
  napi_ref callback;
  napi_async_context context;
  napi_async_cleanup_hook_handle cleanup;
  struct Source *next;
} Source;

// One environment per thread. JavaScript names a source by its descriptor, so it can never hold a
// pointer to one that has been freed.
static _Thread_local Source *sources;

static Source **find_source(int fd) {
  Source **link = &sources;
  while (*link && (*link)->fd != fd) link = &(*link)->next;
  return link;
}

static void on_readable(uv_poll_t *poll, int status, int events) {
  (void)status, (void)events;
  Source *source = (Source *)poll;
  napi_env env = source->env;
  napi_handle_scope scope;
  napi_value callback, global, error;
  bool threw = false;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  if (napi_get_reference_value(env, source->callback, &callback) == napi_ok &&
      napi_get_global(env, &global) == napi_ok) {
    napi_make_callback(env, source->context, global, callback, 0, NULL, NULL);
  }
  napi_is_exception_pending(env, &threw);
  if (threw && napi_get_and_clear_last_exception(env, &error) == napi_ok) {
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

static void on_closed(uv_handle_t *handle) {
  Source *source = (Source *)handle;
  napi_delete_reference(source->env, source->callback);
  napi_async_destroy(source->env, source->context);
  // Last: a terminated worker waits for this before it frees its loop and its environment.
  napi_remove_async_cleanup_hook(source->cleanup);
  free(source);
}

static void release(Source *source) {
  if (uv_is_closing((uv_handle_t *)source)) return;
  *find_source(source->fd) = source->next;
  uv_close((uv_handle_t *)source, on_closed);
  close(source->fd);
}

static void on_thread_end(napi_async_cleanup_hook_handle handle, void *source) {
  (void)handle;
  release(source);
}

static napi_value adopt(napi_env env, int fd, napi_value callback) {
  if (fd < 0) return or_errno(env, fd);
  uv_loop_t *loop = NULL;
  napi_value name;
  napi_get_uv_event_loop(env, &loop);
  Source *source = calloc(1, sizeof *source);
  int status = source ? uv_poll_init(loop, &source->poll, fd) : -ENOMEM;
  if (status < 0) {
    free(source);
    close(fd);
    return integer(env, status);
  }
  source->fd = fd;
  source->env = env;
  source->next = sources;
  sources = source;
  napi_create_reference(env, callback, 1, &source->callback);
  napi_create_string_latin1(env, "loopd", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, NULL, name, &source->context);
  napi_add_async_cleanup_hook(env, on_thread_end, source, &source->cleanup);
  return integer(env, fd);
}

static napi_value listen_to_source(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  Source *source = *find_source(int_at(&args, 0));
  if (!source) return integer(env, -EBADF);
  if (!int_at(&args, 1)) return integer(env, uv_poll_stop(&source->poll));
  return integer(env, uv_poll_start(&source->poll, UV_READABLE, on_readable));
}

static napi_value close_source(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  Source *source = *find_source(int_at(&args, 0));
  if (source) release(source);
  return integer(env, source ? 0 : -EBADF);
}

static napi_value read_some(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t length;
  void *buffer = bytes_at(&args, 1, &length);
  return or_errno(env, read(int_at(&args, 0), buffer, length));
}

// Readiness of any descriptor. They go in an epoll set of their own, and libuv waits only for that:
// it would make them non-blocking, and abort the process if one were closed behind its back.

static napi_value open_epoll(napi_env env, napi_callback_info info) {
  return adopt(env, epoll_create1(EPOLL_CLOEXEC), arguments(env, info).values[0]);
}

static napi_value control_epoll(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  struct epoll_event event = {.events = (uint32_t)int_at(&args, 3)};
  return or_errno(env, epoll_ctl(int_at(&args, 0), int_at(&args, 1), int_at(&args, 2), &event));
}

static napi_value poll_now(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t length;
  struct pollfd *list = bytes_at(&args, 0, &length);
  return or_errno(env, poll(list, length / sizeof *list, 0));
}

static void clear_if_owned(uv_handle_t *handle, void *wanted) {
  uv_os_fd_t fd;
  if (uv_fileno(handle, &fd) == 0 && fd == *(int *)wanted) *(int *)wanted = -1;
}

static napi_value is_owned_by_node(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  uv_loop_t *loop = NULL;
  int fd = int_at(&args, 0);
  napi_get_uv_event_loop(env, &loop);
  uv_walk(loop, clear_if_owned, &fd);
  return integer(env, fd == -1);
}

// Files.

static napi_value open_inotify(napi_env env, napi_callback_info info) {
  return adopt(env, inotify_init1(IN_NONBLOCK | IN_CLOEXEC), arguments(env, info).values[0]);
}

static napi_value add_watch(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  uint32_t mask = (uint32_t)int_at(&args, 2);
  return or_errno(env, inotify_add_watch(int_at(&args, 0), path_at(&args, 1), mask));
}

static napi_value remove_watch(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  return or_errno(env, inotify_rm_watch(int_at(&args, 0), int_at(&args, 1)));
}

// The kernel refuses a read lease, with EAGAIN, while anyone has the file open for writing.
static napi_value try_read_lease(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  int fd = open(path_at(&args, 0), O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_NOCTTY | O_CLOEXEC);
  if (fd < 0) return or_errno(env, fd);
  // A writer who opens it just now has us signalled. SIGIO would kill; SIGURG is ignored.
  fcntl(fd, F_SETSIG, SIGURG);
  napi_value result = or_errno(env, fcntl(fd, F_SETLEASE, F_RDLCK));
  fcntl(fd, F_SETLEASE, F_UNLCK);
  close(fd);
  return result;
}

// Who sent a signal. The handler notes the sender in a pipe, then calls libuv's, so that every
// listener in the process still hears it. Only the main thread uses these.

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

static napi_value note_senders(napi_env env, napi_callback_info info) {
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

// A real pipe. Node gives a child a socket instead, which cannot be opened as /dev/stderr.

static napi_value open_pipe(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t length;
  int *ends = bytes_at(&args, 0, &length);
  return length == 2 * sizeof *ends ? or_errno(env, pipe2(ends, O_CLOEXEC)) : integer(env, -EINVAL);
}

// A datagram to a Unix socket, for systemd. An abstract address starts with a NUL.

static napi_value send_datagram(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t name_length, length;
  const void *name = bytes_at(&args, 0, &name_length);
  const void *message = bytes_at(&args, 1, &length);
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (name_length == 0 || name_length > sizeof address.sun_path) return integer(env, -EINVAL);
  memcpy(address.sun_path, name, name_length);
  int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return or_errno(env, fd);
  socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + name_length);
  napi_value sent = or_errno(env, sendto(fd, message, length, 0, (struct sockaddr *)&address, size));
  close(fd);
  return sent;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "listenToSource", .method = listen_to_source},
      {.utf8name = "closeSource", .method = close_source},
      {.utf8name = "readSome", .method = read_some},
      {.utf8name = "openEpoll", .method = open_epoll},
      {.utf8name = "controlEpoll", .method = control_epoll},
      {.utf8name = "pollNow", .method = poll_now},
      {.utf8name = "isOwnedByNode", .method = is_owned_by_node},
      {.utf8name = "openInotify", .method = open_inotify},
      {.utf8name = "addWatch", .method = add_watch},
      {.utf8name = "removeWatch", .method = remove_watch},
      {.utf8name = "tryReadLease", .method = try_read_lease},
      {.utf8name = "noteSenders", .method = note_senders},
      {.utf8name = "openPipe", .method = open_pipe},
      {.utf8name = "sendDatagram", .method = send_datagram},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof functions[0], functions);
  return exports;
}
