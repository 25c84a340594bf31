/* Traces made from text in memory, and figures that need only be close. */
#include "traces.h"

#include <sys/mman.h>
#include <unistd.h>

int trace_from_bytes(const void *bytes, size_t count, double unit_seconds, struct trace **trace,
		     struct error *error)
{
	static char path[32]; /* a trace keeps its name for its messages */
	int file = memfd_create("trace", MFD_CLOEXEC);
	require(file >= 0 && write(file, bytes, count) == (ssize_t)count, "no file in memory");
	snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
	int code = trace_open(path, unit_seconds, trace, error);
	close(file);
	return code;
}

struct trace *trace_from_text(const char *text)
{
	struct trace *trace = NULL;
	struct error error;
	require(!trace_from_bytes(text, strlen(text), 0, &trace, &error), "%s", error.text);
	return trace;
}

struct trace *trace_from_rows(unsigned count, void (*row)(FILE *text, unsigned index))
{
	char *text = NULL;
	size_t bytes;
	FILE *stream = open_memstream(&text, &bytes);
	require(stream, "no stream in memory");
	fputs("time,op,file,offset,size\n", stream);
	for (unsigned index = 0; index < count; index++)
		row(stream, index);
	fclose(stream);
	struct trace *trace = trace_from_text(text);
	free(text);
	return trace;
}

void expect_near(double got, double wanted, double share, const char *what, const char *file,
		 int line)
{
	double error = got > wanted ? got - wanted : wanted - got;
	if (!(error <= share * wanted))
		test_fail(file, line, "%s is %g, not %g within %g %%", what, got, wanted,
			  100 * share);
}
