/* A thread that others depend on can have itself relieved before it waits. */
#include <fivefs/base.h>

static _Thread_local void (*relief)(void *context);
static _Thread_local void *relief_context;

void hurry(void (*relieve)(void *context), void *context)
{
	relief = relieve;
	relief_context = context;
}

bool in_a_hurry(void)
{
	return relief;
}

void about_to_wait(void)
{
	void (*relieve)(void *context) = relief;
	relief = NULL;
	if (relieve)
		relieve(relief_context);
}
