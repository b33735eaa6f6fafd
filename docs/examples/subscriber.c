/* Prints each offset that opmd publishes for one camera.
 *
 *     cc subscriber.c -o subscriber -lzmq -lcjson
 *     ./subscriber tcp://127.0.0.1:5571 main
 */
#include <cjson/cJSON.h>
#include <stdio.h>
#include <zmq.h>

static const char *text(const cJSON *result, const char *key)
{
    const char *value = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(result, key));
    return value ? value : "";
}

static void print_result(const cJSON *result)
{
    /* Only a solved result has an offset, so a refusal cannot be acted on by mistake. */
    const cJSON *east = cJSON_GetObjectItemCaseSensitive(result, "offset_east_arcsec");
    const cJSON *north = cJSON_GetObjectItemCaseSensitive(result, "offset_north_arcsec");

    if (cJSON_IsNumber(east) && cJSON_IsNumber(north))
        printf("move %.2f east %.2f north\n", east->valuedouble, north->valuedouble);
    else
        printf("hold still: %s %s\n", text(result, "status"), text(result, "reason"));
    fflush(stdout);
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "usage: %s ENDPOINT CAMERA\n", argv[0]);
        return 2;
    }
    char topic[300];
    int length = snprintf(topic, sizeof topic, "pointing/%.256s/", argv[2]);
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_SUB);
    if (zmq_setsockopt(socket, ZMQ_SUBSCRIBE, topic, length) || zmq_connect(socket, argv[1])) {
        fprintf(stderr, "%s: %s\n", argv[1], zmq_strerror(zmq_errno()));
        return 2;
    }

    zmq_msg_t part;
    zmq_msg_init(&part);
    while (zmq_msg_recv(&part, socket, 0) >= 0) {
        if (zmq_msg_more(&part))
            continue; /* the topic; the JSON is the last part */
        cJSON *result = cJSON_ParseWithLength(zmq_msg_data(&part), zmq_msg_size(&part));
        print_result(result);
        cJSON_Delete(result);
    }
    return 1;
}
