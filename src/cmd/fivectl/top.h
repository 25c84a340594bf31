/* Between the sampling of fivectl top and its screen. */
#ifndef FIVEFS_FIVECTL_TOP_H
#define FIVEFS_FIVECTL_TOP_H

#include "fivectl.h"

/* A sample is the answer to stats, with rates added to each disk, and the hottest "files". */

void screen_open(void);
void screen_close(void);
/* Shows a printable sample for `nanoseconds`, obeying keys. Returns false if the user has quit. */
bool screen_show(const char *mount_point, struct json_object *sample, uint64_t nanoseconds);

#endif
