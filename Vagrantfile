# Debian 12 has Open vSwitch 3.1, and Ubuntu 22.04 has 2.17.  Both have the kernel
# datapath, and the first is the default.  docs/install.md describes the OVS_LRU_*
# variables, and says what has been run.
machines = {
  "debian" => { box: "bento/debian-12", metrics_port: 19478 },
  "ubuntu" => { box: "bento/ubuntu-22.04", metrics_port: 9478 },
}
box, driver, packages = %w[BOX DRIVER PACKAGES].map do |name|
  value = ENV["OVS_LRU_#{name}"]
  value unless value.to_s.empty?
end

Vagrant.configure("2") do |config|
  # Each machine builds in a copy of its own.
  config.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: ["/bin/", "/build/"]
  config.vm.synced_folder packages, "/vagrant-packages", type: "rsync" if packages

  %w[virtualbox libvirt].each do |name|
    config.vm.provider name do |provider|
      provider.cpus = 2
      provider.memory = 4096
    end
  end

  config.vm.provider "libvirt" do |libvirt|
    libvirt.driver = driver if driver
  end
  # An emulated machine boots slowly.
  config.vm.boot_timeout = 900 if driver == "qemu"

  machines.each do |name, settings|
    first = name == machines.keys.first
    config.vm.define name, primary: first, autostart: first do |machine|
      machine.vm.box = box || settings[:box]
      machine.vm.network "forwarded_port", guest: 9478,
                         host: settings[:metrics_port], host_ip: "127.0.0.1"
      machine.vm.provision "shell", inline: "/vagrant/ci/provision #{'/vagrant-packages' if packages}"
    end
  end
end
