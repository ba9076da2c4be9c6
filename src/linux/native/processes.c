// Starting a command without copying this process first, and hearing of its end.

#include "addon.h"

#include <spawn.h>
#include <sys/syscall.h>
#include <sys/wait.h>

// Weak, since glibc has it only from 2.29, and Node runs on 2.28.
extern int posix_spawn_file_actions_addchdir_np(posix_spawn_file_actions_t *, const char *)
    __attribute__((weak));

// A real pipe. Node gives a child a socket instead, which cannot be opened as /dev/stderr.
napi_value open_pipe(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t length;
  int *ends = bytes_at(&args, 0, &length);
  return length == 2 * sizeof *ends ? or_errno(env, pipe2(ends, O_CLOEXEC)) : integer(env, -EINVAL);
}

napi_value close_on_exec(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  return or_errno(env, fcntl(int_at(&args, 0), F_SETFD, FD_CLOEXEC));
}

// The strings in a buffer, each of which ends with a NUL, as a list that ends with NULL.
static char **strings_at(const Arguments *args, int index) {
  size_t length, count = 0;
  char *bytes = bytes_at(args, index, &length);
  for (size_t at = 0; at < length; at++) count += bytes[at] == 0;
  char **list = calloc(count + 1, sizeof *list);
  for (size_t i = 0; list && i < count; i++, bytes += strlen(bytes) + 1) list[i] = bytes;
  return list;
}

// Returns an errno, or 0.
static int start(pid_t *pid, const Command *command) {
  if (!posix_spawn_file_actions_addchdir_np) return ENOSYS;
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t attributes;
  sigset_t none, all;
  sigemptyset(&none);
  memset(&all, 0xff, sizeof all);  // sigfillset leaves out libc's own, which would be left ignored.
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawn_file_actions_init(&actions);
  short flags = POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF;
  int error = posix_spawnattr_setflags(&attributes, flags);
  for (int fd = 0; !error && fd < 3; fd++) {
    error = posix_spawn_file_actions_adddup2(&actions, command->stdio[fd], fd);
  }
  if (!error) error = posix_spawn_file_actions_addchdir_np(&actions, command->cwd);
  if (!error) {
    error = posix_spawn(pid, command->program, &actions, &attributes, command->argv, command->envp);
  }
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  return error;
}

napi_value spawn_process(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  size_t length;
  const int *stdio = bytes_at(&args, 4, &length);
  if (length != 3 * sizeof *stdio) return integer(env, -EINVAL);
  const uint32_t *ids = bytes_at(&args, 5, &length);
  size_t id_count = length / sizeof *ids;
  if (length > 0 && id_count < 2) return integer(env, -EINVAL);
  const Command command = {.program = path_at(&args, 0),
                           .argv = strings_at(&args, 1),
                           .envp = strings_at(&args, 2),
                           .cwd = path_at(&args, 3),
                           .stdio = stdio};
  pid_t pid = 0;
  int error = ENOMEM;
  if (command.argv && command.envp) {
    error = id_count > 0 ? start_as_user(&pid, &command, ids, id_count) : start(&pid, &command);
  }
  free(command.argv);
  free(command.envp);
  return integer(env, error ? -error : pid);
}

napi_value watch_process(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  return adopt(env, (int)syscall(SYS_pidfd_open, int_at(&args, 0), 0), args.values[1]);
}

napi_value reap_process(napi_env env, napi_callback_info info) {
  Arguments args = arguments(env, info);
  int status = 0;
  pid_t reaped = waitpid(int_at(&args, 0), &status, WNOHANG);
  return reaped == 0 ? integer(env, -EAGAIN) : or_errno(env, reaped < 0 ? -1 : status);
}
