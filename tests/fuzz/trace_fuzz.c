/* Traces of every format. The input is the file. */
#include "../support/traces.h"
#include "harness.h"

#include <math.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct trace *trace;
	struct trace_request request;
	struct error error = { "" };
	log_to(LOG_TO_NOWHERE);
	if (trace_from_bytes(data, bytes, 0, &trace, &error)) {
		require(error.text[0], "a trace was refused without a reason");
		return 0;
	}
	uint64_t count = 0;
	int got;
	for (double last = 0; (got = trace_next(trace, &request, &error)) > 0; count++) {
		require(isfinite(request.time) && request.time >= last, "the time goes back");
		require(request.bytes && request.offset + request.bytes > request.offset,
			"a request is empty, or wraps around");
		last = request.time;
	}
	require(!got, "the second reading failed: %s", error.text);
	require(count == trace_facts(trace)->requests, "the second reading differs");
	trace_close(trace);
	return 0;
}
