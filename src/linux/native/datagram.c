// A datagram to a Unix socket, for systemd. An abstract address starts with a NUL.

#include "addon.h"

#include <sys/socket.h>
#include <sys/un.h>

napi_value send_datagram(napi_env env, napi_callback_info info) {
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
