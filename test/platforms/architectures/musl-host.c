// Stands in for a Node that is linked with musl: `musl-host ADDON`. It has just enough of Node-API
// to load the addon and call the functions that take numbers and buffers.

#include <dlfcn.h>
#include <node_api.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

struct napi_value__ {
  const void *bytes;
  size_t length;
  int32_t number;
};
typedef struct napi_value__ Value;

struct napi_callback_info__ {
  Value values[6];
};
typedef struct napi_callback_info__ Call;

#define TEXT(text) {text, sizeof text, 0}

static napi_property_descriptor functions[64];
static size_t function_count;

napi_status napi_define_properties(napi_env, napi_value, size_t count,
                                   const napi_property_descriptor *list) {
  memcpy(functions, list, (function_count = count) * sizeof *list);
  return napi_ok;
}

napi_status napi_get_cb_info(napi_env, napi_callback_info call, size_t *count, napi_value *values,
                             napi_value *, void **) {
  for (size_t i = 0; i < *count; i++) values[i] = &call->values[i];
  return napi_ok;
}

napi_status napi_get_buffer_info(napi_env, napi_value value, void **bytes, size_t *length) {
  *bytes = (void *)value->bytes;
  *length = value->length;
  return napi_ok;
}

napi_status napi_create_int32(napi_env, int32_t number, napi_value *result) {
  static Value last;
  last.number = number;
  *result = &last;
  return napi_ok;
}

static int call(const char *name, Call arguments) {
  for (size_t i = 0; i < function_count; i++) {
    if (!strcmp(functions[i].utf8name, name)) return functions[i].method(NULL, &arguments)->number;
  }
  abort();
}

int main(int, char **argv) {
  void *addon = dlopen(argv[1], RTLD_NOW);
  if (!addon) return fprintf(stderr, "%s\n", dlerror()), 1;
  ((napi_addon_register_func)dlsym(addon, "napi_register_module_v1"))(NULL, NULL);

  const int stdio[] = {0, 1, 2};
  Call command = {{TEXT("/bin/sh"), TEXT("sh\0-c\0echo $WORD in $(pwd)"), TEXT("WORD=ran"),
                   TEXT("/usr"), {stdio, sizeof stdio, 0}}};
  int pid = call("spawnProcess", command), status = -1;
  if (pid > 0) waitpid(pid, &status, 0);
  printf("status %d\n", status);

  Call file = {{TEXT("/tmp/written")}};
  FILE *writer = fopen("/tmp/written", "w");
  printf("lease while written %d\n", call("tryReadLease", file));
  fclose(writer);
  printf("lease once closed %d\n", call("tryReadLease", file));
}
