// An 802.11p channel from ns-3, driven in lockstep by ns3.py. Commands come on stdin, one a line:
//
//   p NODE EAST NORTH    place a node, and create it if it is the next one
//   s NODE FRAME BYTES URGENT
//                        broadcast an IP packet now; if URGENT is 1, in the voice class
//   a MICROSECONDS       advance; the answer is one line of "FRAME NODE MICROSECONDS" triples
#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/wifi-module.h>

#include <cmath>
#include <cstring>
#include <iostream>
#include <vector>

using namespace ns3;

constexpr double POWER_DBM = 23;
constexpr double LOSS_AT_1_M_DB = 47.86; // Free space, at 5.9 GHz.
constexpr double SENSITIVITY_DBM = -82;  // What 802.11 requires at 6 Mbit/s in 10 MHz.
// ns-3's own thresholds are those of 20 MHz. docs/simulator.md has the source of each of these.
constexpr double DETECTION_DBM = -110; // So a preamble needs only its 4 dB over the noise.
constexpr double BUSY_WITH_FRAME_DBM = -85;
constexpr double BUSY_WITH_ENERGY_DBM = -65;
constexpr uint8_t VOICE = 6;

static void SetAccess(Ptr<NetDevice> device, const char* queue, int aifsn, int least, int most)
{
    PointerValue found;
    DynamicCast<WifiNetDevice>(device)->GetMac()->GetAttribute(queue, found);
    auto txop = found.Get<Txop>();
    txop->SetAifsn(aifsn);
    txop->SetMinCw(least);
    txop->SetMaxCw(most);
    txop->SetTxopLimit(Seconds(0));
}

static bool Heard(Ptr<NetDevice> device, Ptr<const Packet> packet, uint16_t, const Address&)
{
    uint64_t frame;
    packet->CopyData(reinterpret_cast<uint8_t*>(&frame), sizeof frame);
    std::cout << frame << ' ' << device->GetNode()->GetId() << ' '
              << Simulator::Now().GetMicroSeconds() << ' ';
    return true;
}

int main(int, char** argv)
{
    std::ios::sync_with_stdio(false);
    std::cin.tie(nullptr);
    RngSeedManager::SetRun(std::stoull(argv[1]));
    // The mean signal falls to the sensitivity at the given range.
    double decades = std::log10(std::max(std::stod(argv[2]), 2.0));
    double exponent = (POWER_DBM - LOSS_AT_1_M_DB - SENSITIVITY_DBM) / 10 / decades;

    YansWifiChannelHelper channel;
    channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    channel.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "Exponent",
                               DoubleValue(exponent), "ReferenceLoss", DoubleValue(LOSS_AT_1_M_DB));
    channel.AddPropagationLoss("ns3::NakagamiPropagationLossModel");
    YansWifiPhyHelper phy;
    phy.SetChannel(channel.Create());
    phy.Set("TxPowerStart", DoubleValue(POWER_DBM));
    phy.Set("TxPowerEnd", DoubleValue(POWER_DBM));
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
                                  DoubleValue(DETECTION_DBM));
    phy.Set("CcaEdThreshold", DoubleValue(BUSY_WITH_ENERGY_DBM));
    Config::SetDefaultFailSafe("ns3::WifiPhy::CcaSensitivity", // It came with ns-3.37.
                               DoubleValue(BUSY_WITH_FRAME_DBM));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211p);
    StringValue rate("OfdmRate6MbpsBW10MHz");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "ControlMode",
                                 rate, "NonUnicastMode", rate);
    WifiMacHelper mac;
    // As in OCB, there is no association and no beaconing.
    mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true));

    std::vector<Ptr<NetDevice>> devices;
    for (char command; std::cin >> command;) {
        uint64_t number;
        std::cin >> number;
        if (command == 'p') {
            double east, north;
            std::cin >> east >> north;
            if (number == devices.size()) {
                auto node = CreateObject<Node>();
                node->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
                devices.push_back(wifi.Install(phy, mac, node).Get(0));
                devices.back()->SetReceiveCallback(MakeCallback(&Heard));
                SetAccess(devices.back(), "BE_Txop", 6, 15, 1023);
                SetAccess(devices.back(), "VO_Txop", 2, 3, 7);
            }
            devices.at(number)->GetNode()->GetObject<MobilityModel>()->SetPosition({east, north, 0});
        } else if (command == 's') {
            uint64_t frame, size, urgent;
            std::cin >> frame >> size >> urgent;
            std::vector<uint8_t> bytes(size);
            std::memcpy(bytes.data(), &frame, sizeof frame);
            auto device = devices.at(number);
            auto packet = Create<Packet>(bytes.data(), size);
            SocketPriorityTag priority;
            priority.SetPriority(urgent ? VOICE : 0);
            packet->AddPacketTag(priority);
            Simulator::ScheduleWithContext(number, Seconds(0), [device, packet] {
                device->Send(packet, device->GetBroadcast(), 0x0800);
            });
        } else {
            Simulator::Stop(MicroSeconds(number) - Simulator::Now());
            Simulator::Run();
            std::cout << std::endl;
        }
    }
    Simulator::Destroy();
}
