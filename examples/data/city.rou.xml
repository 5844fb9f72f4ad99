<routes>
  <flow id="car-1" from="bottom1B0" to="G3right3" probability="0.04" departSpeed="max"/>
  <flow id="car-2" from="bottom2C0" to="B0bottom1" probability="0.04" departSpeed="max"/>
  <flow id="car-3" from="bottom3D0" to="G0bottom6" probability="0.04" departSpeed="max"/>
  <flow id="car-4" from="bottom4E0" to="F4top5" probability="0.04" departSpeed="max"/>
  <flow id="car-5" from="bottom5F0" to="G4top6" probability="0.04" departSpeed="max"/>
  <flow id="car-6" from="bottom6G0" to="G4right4" probability="0.04" departSpeed="max"/>
  <flow id="car-7" from="left0A0" to="F0bottom5" probability="0.04" departSpeed="max"/>
  <flow id="car-8" from="left1A1" to="G2right2" probability="0.04" departSpeed="max"/>
  <flow id="car-9" from="left2A2" to="D0bottom3" probability="0.04" departSpeed="max"/>
  <flow id="car-10" from="left3A3" to="A1left1" probability="0.04" departSpeed="max"/>
  <flow id="car-11" from="left4A4" to="D4top3" probability="0.04" departSpeed="max"/>
  <flow id="car-12" from="right0G0" to="C4top2" probability="0.04" departSpeed="max"/>
  <flow id="car-13" from="right1G1" to="A2left2" probability="0.04" departSpeed="max"/>
  <flow id="car-14" from="right2G2" to="A3left3" probability="0.04" departSpeed="max"/>
  <flow id="car-15" from="right3G3" to="A4left4" probability="0.04" departSpeed="max"/>
  <flow id="car-16" from="right4G4" to="B4top1" probability="0.04" departSpeed="max"/>
  <flow id="car-17" from="top0A4" to="A0bottom0" probability="0.04" departSpeed="max"/>
  <flow id="car-18" from="top1B4" to="C0bottom2" probability="0.04" departSpeed="max"/>
  <flow id="car-19" from="top2C4" to="E4top4" probability="0.04" departSpeed="max"/>
  <flow id="car-20" from="top3D4" to="G0right0" probability="0.04" departSpeed="max"/>
  <flow id="car-21" from="top4E4" to="E0bottom4" probability="0.04" departSpeed="max"/>
  <flow id="car-22" from="top5F4" to="A4top0" probability="0.04" departSpeed="max"/>
  <flow id="car-23" from="top6G4" to="G1right1" probability="0.04" departSpeed="max"/>
</routes>
