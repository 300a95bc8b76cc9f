/* The sandbox container, which holds a pod's namespaces until it is stopped. */
#include <signal.h>
#include <unistd.h>

static void end(int signal_number) { _exit(0); }

int main(void) {
    signal(SIGTERM, end);
    signal(SIGINT, end);
    signal(SIGCHLD, SIG_IGN);
    for (;;) pause();
}
