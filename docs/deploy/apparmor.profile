# An AppArmor profile for the launcher's container. ../security.md says how to use it.
#include <tunables/global>

profile task-runner-launcher flags=(attach_disconnected,mediate_deleted) {
  #include <abstractions/base>

  network,
  file,
  signal (receive) peer=unconfined,
  signal (receive) peer={runc,crun},
  signal (send,receive) peer=task-runner-launcher,
  # The launcher sees a runner's sockets in /proc/PID/fd, which needs this.
  ptrace (read,readby) peer=task-runner-launcher,

  # This profile takes the place of the engine's own, so it has to protect the host too.
  deny mount,
  deny /sys/** wl,
  deny /sys/{firmware,kernel/security}/** r,
  deny @{PROC}/{sys/**,sysrq-trigger} wl,
  deny @{PROC}/kcore r,

  # No process may read another's environment or memory, where the auth token is. Each thread has these files too.
  audit deny @{PROC}/[0-9]*/{,task/[0-9]*/}{environ,mem,mounts} rwl,
}
