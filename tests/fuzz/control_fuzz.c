/* Requests on the control channel. The input is the request's text. */
#include "harness.h"

#include <fivefs/control.h>

#include <json.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct json_object *request;
	struct error error = { "" };
	if (control_decode(data, bytes, &request, &error))
		require(error.text[0], "a request was refused without a reason");
	else
		json_object_put(request);
	return 0;
}
