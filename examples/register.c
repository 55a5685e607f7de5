/* A concentrator at its smallest: it discovers a meter, registers it as 001, and pings it.
 *
 *     plcmeter network --mac 4060 &
 *     cc -o register examples/register.c && ./register 4060
 *
 * docs/frames.md describes the lines and the frames.
 */
#define _POSIX_C_SOURCE 200809L
#include <arpa/inet.h>
#include <netinet/in.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum { INITIATOR = 0xC00, ALL = 0xFFF, METER = 0x001, SUBFRAME = 36, TITLE = 8 };
enum { PING = 0x19, PING_RESPONSE = 0x1A, REGISTER = 0x1C, DISCOVER = 0x1D, REPORT = 0x1E };

static const uint8_t NS[] = {0x6C, 0x3A, 0x56, 0x71, 0x1D, 0x4B, 0x27};
static int server;
static FILE *replies;

static void fail(const char *why) {
    fprintf(stderr, "register: %s\n", why);
    exit(1);
}

static uint32_t fcs24(const uint8_t *data, int size) {
    uint32_t rest = 0, reversed = 0;
    for (int bit = 0; bit < 8 * size; bit++) {
        rest = rest << 1 | (data[bit / 8] >> (7 - bit % 8) & 1);
        if (rest >> 24) rest ^= 0x15D6DCB;
    }
    for (int bit = 0; bit < 24; bit++) reversed = reversed << 1 | (rest >> bit & 1);
    return reversed;
}

/* Makes a request. Returns 1 if a CI-PDU with this tag was heard, and then `pdu` has the first. */
static int ask(const char *request, int tag, uint8_t pdu[SUBFRAME]) {
    char line[1024], hex[512];
    int found = 0;
    dprintf(server, "%s\n", request);
    while (fgets(line, sizeof line, replies)) {
        uint8_t frame[7 * SUBFRAME] = {0};
        if (!strncmp(line, "ok ", 3)) return found;
        if (!strncmp(line, "error", 5)) fail(line);
        if (found || sscanf(line, "frame %*d %*d %504s", hex) != 1) continue;
        for (size_t i = 0; i < strlen(hex) / 2; i++) sscanf(hex + 2 * i, "%2hhx", frame + i);
        /* The MAC's header has 7 bytes, and the LLC's 3. */
        if (pdu && frame[7] == 0x90 && frame[10] == tag) {
            memcpy(pdu, frame + 10, SUBFRAME);
            found = 1;
        }
    }
    fail("the connection has ended");
    return 0;
}

/* Sends a CI-PDU on the connectionless LLC, with no credit for repeaters. */
static void send_pdu(int destination, const uint8_t *pdu, int size) {
    int subframes = (10 + 3 + size + SUBFRAME - 1) / SUBFRAME, end = subframes * SUBFRAME - 3;
    uint8_t frame[7 * SUBFRAME] = {
        NS[subframes - 1], NS[subframes - 1], 0,
        INITIATOR >> 4, (INITIATOR & 15) << 4 | destination >> 8, destination & 255,
        end - 10 - size, 0x90, 0x00, 0x01,
    };
    memcpy(frame + 10, pdu, size);
    uint32_t fcs = fcs24(frame + 2, end - 2);
    for (int i = 0; i < 3; i++) frame[end + i] = fcs >> (16 - 8 * i) & 255;

    char request[600] = "send ";
    for (int i = 0; i < end + 3; i++) sprintf(request + 5 + 2 * i, "%02X", frame[i]);
    ask(request, 0, NULL);
}

int main(int argc, char **argv) {
    if (argc != 2) fail("give the port of 'plcmeter network --mac'");
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[1]))};
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    server = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(server, (struct sockaddr *)&address, sizeof address)) fail("cannot connect");
    replies = fdopen(server, "r");

    /* Every NEW meter reports in one of the next 20 slots. */
    uint8_t report[SUBFRAME], response[SUBFRAME];
    send_pdu(ALL, (uint8_t[]){DISCOVER, 100, 0, 20, 0, 0}, 6);
    if (!ask("listen 22", REPORT, report)) fail("no meter reported");
    const uint8_t *title = report + 2;

    /* Our own title, the number of meters, and each one's title and address. */
    uint8_t pairs[20] = {REGISTER, 'M', 'M', 'M', 0, 0, 0, 0, 1, 1, [18] = METER >> 8, METER & 255};
    memcpy(pairs + 10, title, TITLE);
    send_pdu(ALL, pairs, sizeof pairs);

    /* Register has no reply, so only a Ping shows that it arrived. */
    uint8_t ping[1 + TITLE] = {PING};
    memcpy(ping + 1, title, TITLE);
    send_pdu(METER, ping, sizeof ping);
    if (!ask("listen 10 first", PING_RESPONSE, response)) fail("no response to the Ping");

    for (int i = 0; i < TITLE; i++) printf("%02X", response[1 + i]);
    printf(" is registered as %03X\n", METER);
    return 0;
}
